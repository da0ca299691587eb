package search

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
	"osdtarget/osdcmd/wire"
)

const ifHelp = `With --if, the device sets an object's attributes only if KEY has that VALUE, in
one step. If not, nothing changes and the exit status is 1. --if KEY= means that
KEY has no value, and --if KEY:string= that it is the empty string.`

func attrSetCommand(s *session.Session) *cobra.Command {
	var conditions []string
	command := s.Connected(&cobra.Command{
		Use:   "set OBJECT KEY=VALUE...",
		Short: "Set attributes, all or none",
		Long:  "Set attributes, all or none.\n\n" + ifHelp + "\n\n" + syntax.AssignmentHelp + "\n\n" + session.ThingHelp,
		Example: `  osdtarget attr set run7.dat temperature=372.5 zip:string=01234
  osdtarget attr set run7.dat name=run7-old.dat
  osdtarget attr set run7.dat --if state=queued state=running worker=w3
  osdtarget attr set partition:default max-used=10GiB max-objects=unlimited`,
	}, func(ctx context.Context, args []string) error { return attrSet(ctx, s, args, conditions) })
	command.Flags().StringArrayVar(&conditions, "if", nil, "set them only if the object has `KEY=VALUE`")
	return command
}

// expectation is what --if asks of an object.
type expectation struct {
	key   string
	value client.Value // zero for none
}

func parseExpectation(kind wire.Kind, conditions []string) (e expectation, err error) {
	if kind != wire.UserObject {
		return e, usage.Errorf("--if works on objects, and not on a %v", kind)
	}
	if len(conditions) > 1 {
		return e, usage.Errorf("give --if once: the device compares one attribute")
	}
	left, text, hasEquals := strings.Cut(conditions[0], "=")
	if !hasEquals || left == "" || strings.ContainsAny(left, "<>!^") {
		return e, usage.Errorf("--if takes KEY=VALUE, or KEY= for no value, and not %q", conditions[0])
	}
	k, err := syntax.ParseKey(kind, left)
	if err != nil || text == "" && !strings.HasSuffix(left, ":string") {
		return expectation{key: k.Key}, err
	}
	attrs, err := syntax.Assignments(kind, conditions)
	return expectation{key: k.Key, value: attrs[k.Key]}, err
}

// setIfHolds fails, and changes nothing, unless the object is as expected.
func (e expectation) setIfHolds(ctx context.Context, object *client.Object, ref string, attrs client.Attrs) error {
	found, matched, err := object.SetIf(ctx, e.key, e.value, attrs)
	switch {
	case err != nil || matched:
		return err
	case found.IsZero():
		return fmt.Errorf("%s has no value for %s, so nothing was set", output.Quote(ref), output.Escape(e.key))
	}
	text := output.ExactText(wire.UserObject, e.key, found)
	return fmt.Errorf("%s of %s is %.80q, so nothing was set", output.Escape(e.key), output.Quote(ref), text)
}
