package objects

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/progress"
	"osdtarget/internal/cli/save"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
)

type getOptions struct {
	destination string
	all         bool
	// version is nil for the newest.
	version *uint64
}

func GetCommand(s *session.Session) *cobra.Command {
	var options getOptions
	command := s.Connected(&cobra.Command{
		Use:   "get [OBJECT...]",
		Short: "Fetch objects or folders into files or to standard output",
		Long: `Fetch objects, or folders of them, into the current folder or to --output.
The modes, times, links and empty folders that sync has stored are restored.

If names collide, or something local is in the way, nothing is written. A local
file is replaced only once its download is complete, and keeps its owner. Nothing
is written outside the destination or through a link below it.`,
		Example: `  osdtarget get run7.dat
  osdtarget get run7.dat -o copy.dat
  osdtarget get runs -o /tmp/restore
  osdtarget get --all -o /tmp/restore
  osdtarget get src.tar -o - | tar t`,
	}, func(ctx context.Context, args []string) error { return get(ctx, s, args, options) })
	command.Args = func(_ *cobra.Command, args []string) error {
		switch {
		case options.all && len(args) > 0:
			return usage.Errorf("--all takes no OBJECT; if %s is where to write, put -o before it", output.Quote(args[0]))
		case !options.all && len(args) == 0:
			return usage.Errorf("OBJECT is missing; for the whole partition, add --all")
		}
		return nil
	}
	command.Flags().StringVarP(&options.destination, "output", "o", "", "the `PATH` of a file or folder to write, or - for standard output")
	command.Flags().BoolVar(&options.all, "all", false, "fetch every object of the partition")
	command.Flags().Func("version", "fetch this `VERSION` of one versioned object", func(text string) error {
		n, err := syntax.Number(text, math.MaxUint64)
		options.version = &n
		return err
	})
	return command
}

func get(ctx context.Context, s *session.Session, refs []string, options getOptions) error {
	destination := options.destination
	if destination == "/dev/stdout" {
		destination = local.Stdio // following the link could replace a file that the shell appends to
	}
	if destination == local.Stdio && s.JSON {
		return usage.Errorf("the data and the JSON cannot both go to standard output")
	}
	items, single, err := findItems(ctx, s, refs, options)
	if missing, ok := errors.AsType[session.MissingError](err); ok && destination == "" && missing.Ref != refs[0] {
		return fmt.Errorf("%w; if that is where to write, put -o before it", err)
	} else if err != nil {
		return err
	}
	bar := progress.New(s.Stderr, "fetching", totalLength(items), true)
	defer bar.End()
	from := fetcher{partition: s.Partition, version: options.version, bar: bar}
	if destination == local.Stdio {
		return from.copyAll(ctx, standardOutput(s), streamable(s, items, single))
	}

	folder := cmp.Or(destination, ".")
	info, err := os.Stat(folder)
	isFolder := err == nil && info.IsDir() || strings.HasSuffix(destination, "/")
	isSpecial := err == nil && !info.IsDir() && !info.Mode().IsRegular()
	isLink := single && items[0].Type == fs.ModeSymlink
	if isLink && save.IsLinkTo(destination, from.stream(ctx, items[0])) {
		isFolder, isSpecial = false, false // the destination is this very link, from an earlier get
	}
	switch {
	case isSpecial && isLink:
		return fmt.Errorf("%s is a link, which cannot be written to %s; print its target with -o -", output.Label(items[0].Entry), output.Quote(destination))
	case isSpecial:
		return writeSpecial(destination, func(w io.Writer) error { return from.copyAll(ctx, w, streamable(s, items, single)) })
	case single && !isFolder:
		if resolved, err := filepath.EvalSymlinks(destination); err == nil && !isLink {
			destination = resolved
		}
		folder, items[0].Path = filepath.Dir(destination), filepath.Base(destination)
	}
	saved, err := from.saveAll(ctx, s, folder, items)
	if err == nil || len(saved) > 0 {
		reportFetched(s, folder, saved, single)
	}
	return err
}

// standardOutput returns a regular file bare, so that it can get holes.
func standardOutput(s *session.Session) io.Writer {
	if file, ok := s.Stdout.To.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			return file
		}
	}
	return s.Stdout
}

// streamable leaves links out of a stream of many objects, where their targets would pass for data.
func streamable(s *session.Session, items []*save.Item, single bool) []*save.Item {
	if single {
		if items[0].Type == fs.ModeSymlink {
			s.Note("osdtarget: %s is a link, and this is the path that it points to", output.Label(items[0].Entry))
		}
		return items
	}
	files := slices.DeleteFunc(slices.Clone(items), func(item *save.Item) bool { return item.Type == fs.ModeSymlink })
	if links := len(items) - len(files); links > 0 {
		s.Note("osdtarget: skipping %s, since a stream holds only the data of files", output.Count(links, "link"))
	}
	return files
}

func reportFetched(s *session.Session, folder string, items []*save.Item, single bool) {
	place := folder
	if single {
		place = filepath.Join(folder, items[0].Path)
	}
	s.ReportEach("Fetched", len(items), func(yield func(client.Entry) bool) {
		for _, item := range items {
			for _, key := range local.StatKeys {
				delete(item.Attrs, key)
			}
			item.Attrs["path"] = client.String(filepath.Join(folder, item.Path))
			if !yield(item.Entry) {
				return
			}
		}
	}, fmt.Sprintf(" (%s) to %s", output.Size(totalLength(items)), output.Quote(place)))
}

func totalLength(items []*save.Item) (total int64) {
	for _, item := range items {
		total += item.Attrs["length"].Int()
	}
	return total
}
