package backup

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// lookInterval is how often a client looks for what it waits for.
	lookInterval = 20 * time.Millisecond
	// lockTimeout outlasts the instant for which a target takes the flock to see whether it is free.
	lockTimeout  = 200 * time.Millisecond
	beatInterval = time.Second
)

// The reasons why a backup cannot begin.
var (
	ErrBusy     = errors.New("another backup of it is running")
	ErrNoAnswer = errors.New("the process that has it open does not answer: " +
		"it may be a repair, an older osdtarget, or a target that is starting, hung or killed")
)

// Client is the side of the process that copies. Call Freeze, ThawDatabase and Finish in this order.
type Client struct {
	file    *os.File
	nonce   string
	stop    context.CancelFunc
	beating sync.WaitGroup

	mu      sync.Mutex
	request request
}

// Connect takes the right to back up the served store in dir. It asks nothing of the target yet.
func Connect(dir string) (*Client, error) {
	file, err := os.OpenFile(filepath.Join(dir, FileName), os.O_RDWR|unix.O_NOFOLLOW, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("the process that has it open takes no backups, as there is no %s; stop it first", FileName)
	} else if err != nil {
		return nil, err
	}
	if err := lock(file); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return &Client{file: file, stop: func() {}, request: request{Token: rand.Text()}}, nil
}

func lock(file *os.File) error {
	for started := time.Now(); time.Since(started) < lockTimeout; time.Sleep(lookInterval) {
		if err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB); !errors.Is(err, unix.EWOULDBLOCK) {
			return os.NewSyscallError("flock", err)
		}
	}
	return ErrBusy
}

// Close lets the target thaw, if it has not, and another backup begin.
func (c *Client) Close() error {
	c.stop()
	c.beating.Wait()
	return c.file.Close()
}

// Freeze has the target hold a moment still. The context that it returns ends, with
// the reason as its cause, if the moment is seen to be lost. Only Finish proves that it was not.
func (c *Client) Freeze(ctx context.Context) (context.Context, Moment, error) {
	if err := c.send(func(r *request) { r.Phase = frozen }); err != nil {
		return nil, Moment{}, err
	}
	heard, err := c.await(ctx, answerTimeout, freezing, frozen)
	if err != nil {
		return nil, Moment{}, err
	}
	c.nonce = heard.Nonce
	ready, err := c.await(ctx, freezeTimeout+answerTimeout, frozen)
	if err != nil {
		return nil, Moment{}, err
	}
	held, lose := context.WithCancelCause(ctx)
	c.stop = func() { lose(nil) }
	c.beating.Go(func() { lose(c.beat(held)) })
	return held, ready.Moment, nil
}

// ThawDatabase says that the database's file has been copied.
func (c *Client) ThawDatabase(ctx context.Context) error { return c.enter(ctx, dataOnly) }

// Finish says that all has been copied. It fails unless the moment held from Freeze until now.
func (c *Client) Finish(ctx context.Context) error { return c.enter(ctx, done) }

func (c *Client) enter(ctx context.Context, next phase) error {
	if err := c.send(func(r *request) { r.Phase = next }); err != nil {
		return err
	}
	_, err := c.await(ctx, answerTimeout, next)
	return err
}

func (c *Client) send(change func(*request)) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	change(&c.request)
	return requestSlot.write(c.file, c.request)
}

// beat shows the target that this process runs, until ctx ends or the moment is lost.
func (c *Client) beat(ctx context.Context) error {
	ticker := time.NewTicker(beatInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
		latest, err := c.look()
		if err != nil || latest.Phase == done {
			return err
		}
		if err := c.send(func(r *request) { r.Beat++ }); err != nil {
			return err
		}
	}
}

// look returns the answer to this backup, or an empty one.
func (c *Client) look() (answer, error) {
	latest, ok := answerSlot.read(c.file)
	switch {
	case !ok || latest.Token != c.request.Token:
		return answer{}, nil
	case latest.Refusal != "":
		return answer{}, errors.New(latest.Refusal)
	case c.nonce != "" && latest.Nonce != c.nonce:
		return answer{}, errors.New("the target was restarted")
	}
	return latest, nil
}

// await waits until the target has reached one of some phases.
func (c *Client) await(ctx context.Context, timeout time.Duration, phases ...phase) (answer, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("%w (waited %v)", ErrNoAnswer, timeout))
	defer cancel()
	for {
		latest, err := c.look()
		if err != nil || slices.Contains(phases, latest.Phase) {
			return latest, err
		}
		select {
		case <-ctx.Done():
			return answer{}, context.Cause(ctx)
		case <-time.After(lookInterval):
		}
	}
}
