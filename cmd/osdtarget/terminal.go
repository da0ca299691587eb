package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"osdtarget/client"
)

func isTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

func yesFlag(command *cobra.Command, yes *bool) {
	command.Flags().BoolVarP(yes, "yes", "y", false, "do not ask first")
}

// confirm gets leave for a step that destroys data: from --yes, or by asking on a terminal.
func (a *app) confirm(ctx context.Context, yes bool, format string, args ...any) error {
	if yes {
		return nil
	}
	effect := fmt.Sprintf(format, args...)
	if !isTerminal(a.stdin) {
		return fmt.Errorf("this %s; add --yes to go ahead", effect)
	}
	fmt.Fprintf(a.stderr, "This %s. Go ahead? [y/N] ", effect)
	answer, _ := bufio.NewReader(interruptible(ctx, a.stdin)).ReadString('\n')
	if answer = strings.ToLower(strings.TrimSpace(answer)); answer == "y" || answer == "yes" {
		return nil
	}
	return errors.Join(ctx.Err(), errors.New("nothing was changed"))
}

// interruptible returns a reader that stops waiting for r when ctx ends.
func interruptible(ctx context.Context, r io.Reader) io.Reader {
	reader, writer := io.Pipe()
	stop := context.AfterFunc(ctx, func() { writer.CloseWithError(ctx.Err()) })
	go func() {
		defer stop()
		_, err := io.Copy(writer, r)
		writer.CloseWithError(err)
	}()
	return reader
}

// progressDelay keeps a bar from flashing by for quick work.
const progressDelay = 500 * time.Millisecond

// progress is a bar on standard error. It shows only on a terminal, and only once the work proves long.
type progress struct {
	to      io.Writer // nil for no bar at all
	title   string
	inBytes bool
	started time.Time

	mu          sync.Mutex
	done, total int64 // the total is 0 or less where it is unknown
	bar         *progressbar.ProgressBar
}

func (a *app) newProgress(title string, total int64, inBytes bool) *progress {
	p := &progress{title: title, total: total, inBytes: inBytes, started: time.Now()}
	if isTerminal(a.stderr) {
		p.to = a.stderr
	}
	return p
}

// Write counts bytes, for io.TeeReader and io.MultiWriter.
func (p *progress) Write(b []byte) (int, error) {
	p.add(int64(len(b)))
	return len(b), nil
}

func (p *progress) add(n int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.done += n
	p.draw()
}

func (p *progress) set(done, total int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.done, p.total = done, total
	p.draw()
}

func (p *progress) draw() {
	if p.to == nil || time.Since(p.started) < progressDelay {
		return
	}
	if p.bar == nil {
		if p.total <= 0 {
			p.total = -1
		}
		p.bar = progressbar.NewOptions64(p.total,
			progressbar.OptionSetWriter(p.to), progressbar.OptionSetDescription(p.title),
			progressbar.OptionShowBytes(p.inBytes), progressbar.OptionUseIECUnits(true), progressbar.OptionShowCount(),
			progressbar.OptionSetWidth(20), progressbar.OptionThrottle(100*time.Millisecond),
			progressbar.OptionSetSpinnerChangeInterval(0), progressbar.OptionClearOnFinish())
	}
	_ = p.bar.Set64(p.done) // a bar that cannot be drawn is no reason to stop
}

func (p *progress) end() {
	if p.bar != nil {
		_ = p.bar.Clear()
	}
}

// withProgress runs a bulk command on a collection, under a bar if there is a terminal for one.
func (a *app) withProgress(title string, collection *client.Collection, do func(*client.Collection) error) error {
	bar := a.newProgress(title, 0, false)
	defer bar.end()
	if bar.to != nil {
		collection = collection.WithProgress(bar.set)
	}
	return do(collection)
}
