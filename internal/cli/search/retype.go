package search

import (
	"context"
	"errors"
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

func retypeCommand(s *session.Session) *cobra.Command {
	return s.Connected(&cobra.Command{
		Use:   "retype KEY TYPE",
		Short: "Give a name another type, and convert all its values",
		Long: `Give a name another TYPE: integer, float, string, time or bytes. It converts the
value of every object, or lists those that it cannot and changes nothing.

Blanks, NA, NaN and their like are no value among numbers or times, and are removed.
An interrupted retype loses nothing; run it again.`,
		Example: `  osdtarget attr retype temperature float
  osdtarget attr retype zip string`,
	}, func(ctx context.Context, args []string) error { return retype(ctx, s, args[0], args[1]) })
}

func retype(ctx context.Context, s *session.Session, key, typeName string) error {
	typed, err := syntax.ParseKey(wire.UserObject, "key:"+typeName)
	to := typed.Forced
	if err != nil || to == 0 || typed.Key != "key" {
		return usage.Errorf("%q is not a type; the types are integer, float, string, time and bytes", typeName)
	}
	done, err := s.Partition.Retype(ctx, key, to)
	if failed, ok := errors.AsType[*client.RetypeError](err); ok {
		listObstacles(ctx, s, failed)
		return fmt.Errorf("%w; correct them with 'osdtarget attr set', or remove them with 'osdtarget attr unset'", err)
	} else if err != nil {
		return err
	}
	if done.Reworded > 0 {
		s.Note("osdtarget: %s will read differently, such as %.80q, which is now %v", output.Count(done.Reworded, "value"), done.Example.Old, done.Example.New)
	}
	text := fmt.Sprintf("Changed %s from %v to %v: converted %s", output.Quote(key), done.From, to, output.Count(done.Converted, "value"))
	if done.Removed > 0 {
		text += fmt.Sprintf(", and removed %d (blank, NA, NaN or the like)", done.Removed)
	}
	if done.From == to {
		text = fmt.Sprintf("%s has the type %v already", output.Quote(key), to)
	}
	s.Report(output.Fields{
		"name": key, "from": done.From.String(), "type": to.String(),
		"converted": done.Converted, "removed": done.Removed, "reworded": done.Reworded,
	}, "%s", text)
	return nil
}

func listObstacles(ctx context.Context, s *session.Session, failed *client.RetypeError) {
	for _, obstacle := range failed.First {
		label := obstacle.Object.String()
		attrs, err := s.Partition.Object(obstacle.Object).Get(ctx, "name")
		if name := attrs["name"].String(); err == nil && strings.TrimSpace(name) != "" {
			label = output.Quote(name)
		}
		s.Note("osdtarget: %s: %.80q %s", label, obstacle.Value, obstacle.Reason)
	}
	if more := failed.Count - len(failed.First); more > 0 {
		s.Note("osdtarget: and %d more", more)
	}
}
