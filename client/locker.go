package client

import (
	"context"
	"fmt"
	"strings"
	"time"
	"unicode"

	"osdtarget/osdcmd/wire"
)

// Users returns the CHAP users for whom the partition exists. With none, it is open to all.
func (p *Partition) Users(ctx context.Context) ([]string, error) {
	attrs, err := p.Get(ctx, "users")
	return strings.Fields(attrs["users"].String()), err
}

// SetUsers hides the partition from all but these CHAP users, or with none opens it
// to all. Only an administrator may give a list that they are not in.
func (p *Partition) SetUsers(ctx context.Context, users ...string) error {
	for _, user := range users {
		if user == "" || strings.ContainsFunc(user, unicode.IsSpace) {
			return fmt.Errorf("%.80q is not the name of a user, which is one word", user)
		}
	}
	return p.Set(ctx, Attrs{"users": String(strings.Join(users, " "))})
}

// Reservation is a partition's claim on the device's time. The zero Reservation is none.
type Reservation struct {
	Percent int
	// Bytes and Deadline are those of [Partition.ReserveTransfer], and otherwise zero.
	Bytes    int64
	Deadline time.Time
}

// Reserve replaces the partition's reservation with a percentage of the device's
// time, or with 0 gives it up. If that much is not free, the error is [ErrOverbooked].
func (p *Partition) Reserve(ctx context.Context, percent int) error {
	if percent < 0 || percent > 100 {
		return fmt.Errorf("a share is 0 to 100%%, not %d%%", percent)
	}
	return p.Set(ctx, Attrs{"share": Int(int64(percent))})
}

// ReserveTransfer is [Partition.Reserve] for the share that moves this many bytes by the deadline. It lapses then.
func (p *Partition) ReserveTransfer(ctx context.Context, bytes int64, deadline time.Time) error {
	if bytes < 1 {
		return fmt.Errorf("a transfer has at least 1 byte, not %d", bytes)
	}
	return p.Set(ctx, Attrs{"deadline": Bytes(wire.DeadlineValue(uint64(bytes), uint64(deadline.UnixMilli())))})
}

// Reservation returns the reservation that is in force, by this machine's clock.
func (p *Partition) Reservation(ctx context.Context) (Reservation, error) {
	attrs, err := p.Get(ctx, "share", "deadline")
	r := Reservation{Percent: int(attrs["share"].Int())}
	if b := attrs["deadline"].Bytes(); len(b) == 16 {
		r.Bytes, r.Deadline = int64(be.Uint64(b)), time.UnixMilli(int64(be.Uint64(b[8:]))).UTC()
		if !time.Now().Before(r.Deadline) {
			r = Reservation{}
		}
	}
	return r, err
}
