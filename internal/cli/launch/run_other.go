//go:build !linux

package launch

import (
	"context"
	"errors"

	"osdtarget/internal/cli/session"
)

func run(context.Context, *session.Session, []string) error {
	return errors.New("exec needs Linux; run it in a Linux machine or container, with --target naming this one")
}
