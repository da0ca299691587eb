package session

import (
	"context"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/syntax"
	"osdtarget/osdcmd/wire"
)

// NoteSurprises prints what the user may not expect of setting attrs on objects. Call it once, before setting them.
func (s *Session) NoteSurprises(ctx context.Context, attrs client.Attrs) error {
	all, err := s.Partition.Advise(ctx, attrs)
	for _, advice := range all {
		text := advice.Text
		if advice.Retype != 0 {
			purpose := "numbers"
			if advice.Retype == wire.String {
				purpose = "identifiers"
			}
			text += "; if it is for " + purpose + ", run: osdtarget attr retype " + syntax.ShellQuote(advice.Key) + " " + advice.Retype.String()
		}
		s.Note("osdtarget: %s", output.Escape(text))
	}
	return err
}
