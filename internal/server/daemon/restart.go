package daemon

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
)

// Restart stops the target as Shutdown does, and returns the next one on the same store and port.
// Whatever the outcome, d must not be used again.
func (d *Daemon) Restart(ctx context.Context) (*Daemon, error) {
	return d.restart(func() error { return errors.Join(d.stopServing(ctx), d.device.Close()) })
}

// PowerCut is Restart with no warning, on what a power cut leaves of [Config.Memory].
func (d *Daemon) PowerCut(luck *rand.Rand) (*Daemon, error) {
	return d.restart(func() error {
		// The connections go first, so that nothing is acknowledged after the cut.
		over, cancel := context.WithCancel(context.Background())
		cancel()
		_ = d.stopServing(over) // it says that commands were aborted
		d.config.Memory = d.config.Memory.PowerLoss(luck)
		_ = d.device.Close() // it has the disk that is left behind
		return nil
	})
}

func (d *Daemon) restart(stop func() error) (*Daemon, error) {
	// A second descriptor keeps the port from others, and lets clients wait in line.
	listener, err := duplicate(d.listener)
	err = errors.Join(err, stop())
	d.device = nil
	if err != nil {
		if listener != nil {
			err = errors.Join(err, listener.Close())
		}
		return nil, errors.Join(err, d.release())
	}
	return (&Daemon{config: d.config, scratch: d.scratch}).start(listener)
}

func duplicate(listener net.Listener) (net.Listener, error) {
	tcp, isTCP := listener.(*net.TCPListener)
	if !isTCP {
		return nil, errors.ErrUnsupported
	}
	file, err := tcp.File()
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // the listener has a descriptor of its own
	return net.FileListener(file)
}
