package sgio

import (
	"context"
	"time"

	"osdtarget/scsi"
)

// Limits on sending a command again.
const (
	maxAttentions = 20
	busyPatience  = 10 * time.Second
	// restartPatience outlasts the 10 seconds for which a stopping target lets commands finish.
	// From then on, it is the kernel that holds commands back.
	restartPatience          = 30 * time.Second
	firstPause, longestPause = 50 * time.Millisecond, time.Second
)

// unitNotReady is the code with which a stopping target turns commands away.
const unitNotReady scsi.SenseCode = 0x0400

// persist sends a command again for as long as the target says that it did not run it. An error
// from the host is final: the kernel itself holds back what it has not sent, so the command may have run.
func (d *Device) persist(ctx context.Context, cmd *scsi.Command) (scsi.Result, error) {
	busy, restart := backoff{patience: busyPatience}, backoff{patience: restartPatience}
	for attentions := 0; ; {
		result, err := d.host.Do(ctx, cmd)
		if err != nil {
			return result, err
		}
		again := false
		switch {
		case senseOf(result).Key == scsi.UnitAttention:
			attentions++
			again = attentions < maxAttentions
		case isBusy(result):
			again, err = busy.wait(ctx)
		case isStopping(result):
			again, err = d.awaitRestart(ctx, &restart)
		}
		if err != nil {
			return scsi.Result{}, err
		}
		if !again {
			return result, nil
		}
	}
}

func isBusy(result scsi.Result) bool {
	return result.Status == scsi.Busy || result.Status == scsi.TaskSetFull || scsi.TunnelIsFull(senseOf(result))
}

func isStopping(result scsi.Result) bool {
	sense := senseOf(result)
	return sense.Key == scsi.NotReady && sense.Code == unitNotReady
}

// awaitRestart reports whether a target that was stopping has come back in time. It asks with TEST UNIT
// READY, because the kernel fails whatever is under way when the connection closes, run or not.
func (d *Device) awaitRestart(ctx context.Context, pauses *backoff) (isBack bool, err error) {
	for {
		inTime, err := pauses.wait(ctx)
		if !inTime {
			return false, err
		}
		result, err := d.host.Do(ctx, &scsi.Command{CDB: make([]byte, 6)})
		if err == nil && !isStopping(result) {
			return true, nil
		}
	}
}

// backoff is a series of growing pauses, which ends once patience has passed since the first.
type backoff struct {
	patience, pause time.Duration
	deadline        time.Time
}

// wait makes the next pause, and reports whether there was one left.
func (b *backoff) wait(ctx context.Context) (bool, error) {
	if b.deadline.IsZero() {
		b.deadline = time.Now().Add(b.patience)
	}
	if !time.Now().Before(b.deadline) {
		return false, nil
	}
	b.pause = min(b.pause+firstPause, longestPause)
	select {
	case <-time.After(b.pause):
		return true, nil
	case <-ctx.Done():
		return false, ctx.Err()
	}
}
