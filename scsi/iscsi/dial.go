package iscsi

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"osdtarget/scsi/iscsi/internal/keys"
	"osdtarget/scsi/iscsi/internal/pdu"
)

const (
	defaultInitiatorName  = "iqn.2026-12.org.osdtarget:client"
	defaultAbortTimeout   = 10 * time.Second
	defaultRestartTimeout = 15 * time.Second
)

// DialConfig configures an initiator. A zero field takes its default.
type DialConfig struct {
	// InitiatorName is the name to log in under. The default is iqn.2026-12.org.osdtarget:client.
	InitiatorName string
	// LoginTimeout bounds connecting and logging in. The default is 15 seconds.
	LoginTimeout time.Duration
	// AbortTimeout is how long the target has to stop a command whose context
	// has ended, before the connection is dropped. The default is 10 seconds.
	AbortTimeout time.Duration
	// RestartTimeout is how long commands wait for a target to be back after
	// the logout that it asked for. The default is 15 seconds.
	RestartTimeout time.Duration
	// User is what the initiator proves by CHAP, to a target that asks.
	User Credential
	// Mutual, if set, is what the target must prove in return. It needs User.
	Mutual Credential
	// HeaderDigest and DataDigest guard each PDU's header and data with a CRC32C.
	// A target that will not use them fails the login, except for discovery.
	HeaderDigest, DataDigest bool

	dial func(ctx context.Context, network, address string) (net.Conn, error)
}

// initiator is what stays the same from one login of a session to the next.
type initiator struct {
	DialConfig
	host string
	isid pdu.ISID
}

func newInitiator(host string, cfg DialConfig) (in initiator, err error) {
	const randomFormat = 0x80 // section 11.12.5
	cfg.InitiatorName = cmp.Or(cfg.InitiatorName, defaultInitiatorName)
	cfg.LoginTimeout = cmp.Or(cfg.LoginTimeout, defaultLoginTimeout)
	cfg.AbortTimeout = cmp.Or(cfg.AbortTimeout, defaultAbortTimeout)
	cfg.RestartTimeout = cmp.Or(cfg.RestartTimeout, defaultRestartTimeout)
	if cfg.dial == nil {
		cfg.dial = new(net.Dialer).DialContext
	}
	if min(cfg.LoginTimeout, cfg.AbortTimeout, cfg.RestartTimeout) < 0 {
		return in, errors.New("an iSCSI timeout is negative")
	}
	if err := checkOwnName(cfg.InitiatorName); err != nil {
		return in, err
	}
	if _, err := checkCredentials(cfg.Mutual, slices.DeleteFunc([]Credential{cfg.User}, Credential.isZero)...); err != nil {
		return in, err
	}
	in = initiator{DialConfig: cfg, isid: pdu.ISID{randomFormat}}
	_, _ = rand.Read(in.isid[1:]) // it never fails
	in.host, err = withPort(host)
	return in, err
}

// Dial logs in to a target. If addr has no IQN, it takes the portal's only
// target. The context bounds the login, not the session.
func Dial(ctx context.Context, addr Address, cfg DialConfig) (*Session, error) {
	in, err := newInitiator(addr.Host, cfg)
	if err != nil {
		return nil, err
	}
	addr.Host = in.host
	if addr.IQN == "" {
		names, err := in.targetNames(ctx)
		if err != nil {
			return nil, err
		}
		if len(names) != 1 {
			return nil, fmt.Errorf("%w: none was named, and %s offers %s", ErrTargetNotFound, in.host, listNames(names))
		}
		addr.IQN = names[0]
	} else if err := checkPeerName(addr.IQN); err != nil {
		return nil, err
	}
	l, err := in.openSession(ctx, addr.IQN)
	if err != nil {
		return nil, err
	}
	return newSession(in, addr, l), nil
}

// Discover asks a portal, given as host or host:port, for its targets. A target
// is listed once for each address that it has.
func Discover(ctx context.Context, host string, cfg DialConfig) ([]Address, error) {
	in, err := newInitiator(host, cfg)
	if err != nil {
		return nil, err
	}
	return in.discover(ctx)
}

func (in initiator) openSession(ctx context.Context, iqn string) (*link, error) {
	l, err := in.open(ctx, func(l *link) error { return l.login(in, iqn) })
	if errors.Is(err, pdu.TargetNotFound) {
		err = fmt.Errorf("%w: %s has no %s", ErrTargetNotFound, in.host, iqn)
		if names, discoveryErr := in.targetNames(ctx); discoveryErr == nil {
			err = fmt.Errorf("%w; it offers %s", err, listNames(names))
		}
	}
	return l, err
}

// open connects, holds the opening conversation within the time limit, and starts the link.
func (in initiator) open(ctx context.Context, converse func(*link) error) (*link, error) {
	limited, cancel := context.WithTimeout(ctx, in.LoginTimeout)
	defer cancel()
	fail := func(doing string, err error) (*link, error) {
		if ctx.Err() != nil {
			err = ctx.Err()
		} else if limited.Err() != nil {
			err = fmt.Errorf("no answer within %v: %w", in.LoginTimeout, limited.Err())
		}
		return nil, fmt.Errorf("cannot %s the iSCSI target at %s: %w", doing, in.host, err)
	}
	socket, err := in.dial(limited, "tcp", in.host)
	if err != nil {
		return fail("reach", plainCause(err))
	}
	l := newLink(socket, in.AbortTimeout)
	stop := context.AfterFunc(limited, func() { _ = socket.Close() })
	err = converse(l)
	if interrupted := !stop(); interrupted || err != nil {
		_ = socket.Close()
		return fail("log in to", plainCause(err))
	}
	l.start()
	return l, nil
}

func (in initiator) discover(ctx context.Context) (found []Address, err error) {
	l, err := in.open(ctx, func(l *link) error {
		if err := l.login(in, ""); err != nil {
			return err
		}
		text, err := l.sendTargets()
		if err == nil {
			found, err = parseTargets(text, in.host)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	l.close()
	return found, nil
}

// parseTargets reads the answer to SendTargets (appendix C). A target without
// an address is at the portal that was asked.
func parseTargets(text keys.Text, asked string) (found []Address, err error) {
	for i, p := range text {
		switch {
		case p.Key == keys.TargetName:
			if err := checkPeerName(p.Value); err != nil {
				return nil, err
			}
			found = append(found, Address{Host: asked, IQN: p.Value})
		case p.Key == keys.TargetAddress && len(found) > 0:
			if text[i-1].Key == keys.TargetAddress {
				found = append(found, found[len(found)-1])
			}
			portal, _, _ := strings.Cut(p.Value, ",")
			if found[len(found)-1].Host, err = withPort(portal); err != nil {
				return nil, err
			}
		}
	}
	return found, nil
}

func (in initiator) targetNames(ctx context.Context) ([]string, error) {
	found, err := in.discover(ctx)
	var names []string
	for _, addr := range found {
		names = append(names, addr.IQN)
	}
	return slices.Compact(names), err
}

func listNames(names []string) string {
	return cmp.Or(strings.Join(names, ", "), "no targets")
}
