package bench

import (
	"context"
	"errors"
	"net"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"osdtarget/client"
	"osdtarget/osdcmd"
	"osdtarget/scsi"
	"osdtarget/scsi/iscsi"
)

// target is a device in this process, and a client that reaches it by iSCSI over a link on loopback.
type target struct {
	osd  *client.Client
	link *link
}

// withTarget lends use a target with an empty store.
func (s *session) withTarget(ctx context.Context, options osdcmd.Options, use func(target) error) (err error) {
	dir, err := os.MkdirTemp(s.scratch, "store-")
	if err != nil {
		return err
	}
	device, err := osdcmd.Open(dir, options)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, device.Close()) }()
	server, err := iscsi.NewServer(scsi.NewTarget(device, nil), iscsi.ServerConfig{IQN: iscsi.DefaultIQN})
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	t := target{link: newLink(listener)}
	var serving errgroup.Group
	serving.Go(func() error { return server.Serve(t.link) })
	defer func() {
		draining, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
		defer cancel()
		err = errors.Join(err, server.Shutdown(draining))
		_ = serving.Wait() // had it failed sooner, the client would have too
	}()
	if t.osd, err = client.Dial(ctx, "iscsi://"+listener.Addr().String()+"/"+iscsi.DefaultIQN+"/0"); err != nil {
		return err
	}
	return errors.Join(use(t), t.osd.Close())
}

// pipeline does steps 0 up to count, depth at a time. Each has a buffer of this
// size and returns a part of it, which goes to deliver in the order of the steps.
func pipeline(ctx context.Context, count, depth, size int, step func(ctx context.Context, i int, buffer []byte) ([]byte, error), deliver func([]byte)) error {
	group, ctx := errgroup.WithContext(ctx)
	turns := make([]chan struct{}, depth)
	for lane := range turns {
		turns[lane] = make(chan struct{}, 1)
	}
	turns[0] <- struct{}{}
	for lane := range depth {
		group.Go(func() error {
			buffer := make([]byte, size)
			for i := lane; i < count; i += depth {
				result, err := step(ctx, i, buffer)
				if err != nil {
					return err
				}
				select {
				case <-turns[lane]:
				case <-ctx.Done():
					return ctx.Err()
				}
				deliver(result)
				turns[(lane+1)%depth] <- struct{}{}
			}
			return nil
		})
	}
	return group.Wait()
}
