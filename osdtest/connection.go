package osdtest

import (
	"context"
	"sync/atomic"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi"
)

// connection is the transport of [Target.Client]. A power cut gives it a new
// session, so that the test's next command cannot be sent before the old one's end is noticed.
type connection struct {
	url     string
	login   iscsi.DialConfig
	session atomic.Pointer[iscsi.Session]
}

func (c *connection) dial() error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	address, err := iscsi.ParseURL(c.url)
	if err != nil {
		return err
	}
	session, err := iscsi.Dial(ctx, address, c.login)
	if err != nil {
		return err
	}
	if old := c.session.Swap(session); old != nil {
		return old.Close()
	}
	return nil
}

func (c *connection) Do(ctx context.Context, cmd *scsi.Command) (scsi.Result, error) {
	return c.session.Load().Do(ctx, cmd)
}

func (c *connection) Close() error { return c.session.Load().Close() }
