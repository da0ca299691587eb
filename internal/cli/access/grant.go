package access

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/usage"
	"osdtarget/internal/tools/private"
	"osdtarget/osdcmd/wire"
)

const (
	day         = 24 * time.Hour
	maxLifetime = 3650 * day
)

type grantOptions struct {
	allow       []string
	lifetime    string
	destination session.FilePath
}

func GrantCommand(s *session.Session) *cobra.Command {
	var options grantOptions
	command := withKeys(s, &cobra.Command{
		Use:   "grant OBJECT",
		Short: "Write a credential that lets somebody else use one object",
		Long: `Write a credential with which somebody else's --credential FILE can use one object
for a time, and do nothing more. Hand it over as you would a password.

  read        get, record read, stat, attr get
  append      append
  write       put (in place), append, clear, punch, record write, versions trim, stat, attr get
  set-attrs   attr set and attr unset, stat, attr get; with write, truncate
  remove      rm, stat, attr get`,
		Example: `  osdtarget grant run7.dat --allow read --for 1h -o run7.credential
  osdtarget get run7.dat --credential run7.credential`,
	}, func(ctx context.Context, args []string) error { return grant(ctx, s, args[0], options) })
	flags := command.Flags()
	flags.StringArrayVar(&options.allow, "allow", []string{"read"}, "the `LIST` of what to allow, such as read,append")
	flags.StringVar(&options.lifetime, "for", "1h", "the `TIME` until it expires, such as 90s, 12h or 7d")
	flags.VarP(&options.destination, "output", "o", "write it to this new `FILE`, which only you can read, and not to standard output")
	return command
}

func grant(ctx context.Context, s *session.Session, ref string, options grantOptions) error {
	access, err := client.ParseAccess(strings.Join(options.allow, ","))
	if err != nil {
		return usage.Errorf("--allow: %w", err)
	}
	lifetime, err := parseLifetime(options.lifetime)
	if err != nil {
		return err
	}
	path := string(options.destination)
	toStdout := path == "" || path == local.Stdio
	if toStdout && s.JSON {
		return usage.Errorf("the JSON does not hold the credential; name a file for it with -o")
	}
	object, err := s.FindObject(ctx, ref)
	if err != nil {
		return err
	}
	method, err := s.Partition.Method(ctx)
	if err != nil {
		return err
	}
	granted, err := object.Grant(ctx, access, lifetime)
	if err != nil {
		return err
	}
	if toStdout {
		err = printGrant(s, granted)
	} else {
		err = saveGrant(s, granted, path)
	}
	if err == nil && method == wire.NoSecurity {
		s.Note("osdtarget: warning: the partition is not secured, so anybody can do anything there without a credential; run: osdtarget partition secure %v", s.Partition.ID())
	}
	return err
}

func printGrant(s *session.Session, granted *client.Grant) error {
	if file, ok := s.Stdout.To.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			_ = file.Chmod(info.Mode().Perm() & 0o700) // where that is not allowed, the shell's choice stands
		}
	}
	_, err := s.Stdout.Write(granted.Encode())
	return err
}

func saveGrant(s *session.Session, granted *client.Grant, path string) error {
	if err := private.Create(path, granted.Encode()); errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists; remove it, or name another file", output.Quote(path))
	} else if err != nil {
		return local.FileError(err)
	}
	s.Report(output.Fields{
		"id": granted.Object().String(), "path": path, "allow": granted.Access().String(), "expires": granted.Expires().Format(time.RFC3339),
	}, "Wrote %s, which allows %v", output.Quote(path), granted)
	return nil
}

func parseLifetime(text string) (time.Duration, error) {
	lifetime, err := time.ParseDuration(text)
	if digits, inDays := strings.CutSuffix(text, "d"); inDays {
		var days uint64
		days, err = strconv.ParseUint(digits, 10, 16)
		lifetime = time.Duration(days) * day
	}
	if err != nil || lifetime < time.Millisecond || lifetime > maxLifetime {
		return 0, usage.Errorf("--for is a time such as 90s, 12h or 7d, up to %dd, and not %s", maxLifetime/day, output.Quote(text))
	}
	return lifetime, nil
}

func RevokeCommand(s *session.Session) *cobra.Command {
	return s.OnObject(&cobra.Command{
		Use: "revoke OBJECT", Short: "Take back all grants of an object",
	}, func(ctx context.Context, object *client.Object, args []string) error {
		if err := object.Revoke(ctx); errors.Is(err, client.ErrReadOnly) {
			return fmt.Errorf("%w; take back all grants in the snapshot with: osdtarget key rotate %v", err, s.Partition.ID())
		} else if err != nil {
			return err
		}
		s.Report(output.Fields{"id": object.ID().String()}, "Took back all grants of %s", output.Quote(args[0]))
		return nil
	})
}
