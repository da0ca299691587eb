package objects

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/bulk"
	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/progress"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
)

// download is an object and where it goes, as a path from the destination folder.
type download struct {
	client.Entry
	path string
}

func GetCommand(s *session.Session) *cobra.Command {
	var destination string
	var version *uint64
	command := s.Connected(&cobra.Command{
		Use:   "get OBJECT...",
		Short: "Fetch objects or folders into files or to standard output",
		Long: `Fetch objects, or folders of them, into the current folder or to --output.

A local file is replaced only once its download is complete. Nothing is written
outside the destination, whatever names the device holds.`,
		Example: `  osdtarget get run7.dat
  osdtarget get run7.dat -o copy.dat
  osdtarget get runs -o /tmp/restore
  osdtarget get src.tar -o - | tar t`,
	}, func(ctx context.Context, args []string) error { return get(ctx, s, args, destination, version) })
	command.Flags().StringVarP(&destination, "output", "o", "", "the `PATH` of a file or folder to write, or - for standard output")
	command.Flags().Func("version", "fetch this `VERSION` of one versioned object", func(text string) error {
		n, err := syntax.Number(text, math.MaxUint64)
		version = &n
		return err
	})
	return command
}

func get(ctx context.Context, s *session.Session, refs []string, destination string, version *uint64) error {
	if destination == "/dev/stdout" {
		destination = local.Stdio // following the link could replace a file that the shell appends to
	}
	if destination == local.Stdio && s.JSON {
		return usage.Errorf("the data and the JSON cannot both go to standard output")
	}
	downloads, single, err := findDownloads(ctx, s, refs)
	if missing, ok := errors.AsType[session.MissingError](err); ok && destination == "" && missing.Ref != refs[0] {
		return fmt.Errorf("%w; if that is where to write, put -o before it", err)
	} else if err != nil {
		return err
	}
	if version != nil {
		if !single {
			return usage.Errorf("--version takes one object")
		}
		if downloads[0].Attrs["length"], err = versionLength(ctx, s.Partition.Object(downloads[0].ID), *version); err != nil {
			return err
		}
	}
	entries := make([]client.Entry, len(downloads))
	for i, d := range downloads {
		entries[i] = d.Entry
	}
	bar := progress.New(s.Stderr, "fetching", totalLength(entries), true)
	defer bar.End()
	from := fetcher{partition: s.Partition, version: version, bar: bar}
	folder := cmp.Or(destination, ".")
	info, err := os.Stat(folder)
	switch isFolder := err == nil && info.IsDir() || strings.HasSuffix(destination, "/"); {
	case destination == local.Stdio:
		return from.copyAll(ctx, s.Stdout, downloads)
	case err == nil && !info.IsDir() && !info.Mode().IsRegular():
		return writeSpecial(destination, func(w io.Writer) error { return from.copyAll(ctx, w, downloads) })
	case single && !isFolder:
		if resolved, err := filepath.EvalSymlinks(destination); err == nil {
			destination = resolved
		}
		folder, downloads[0].path = filepath.Dir(destination), filepath.Base(destination)
	}
	if err := saveAll(ctx, folder, downloads, from.fetch); err != nil {
		return err
	}
	bar.End()
	for _, d := range downloads {
		d.Attrs["path"] = client.String(filepath.Join(folder, d.path))
	}
	if single {
		folder = filepath.Join(folder, downloads[0].path)
	}
	s.ReportObjects("Fetched", entries, fmt.Sprintf(" (%s) to %s", output.Size(totalLength(entries)), output.Quote(folder)))
	return nil
}

// findDownloads gives an object the last element of its name, and those of a folder their path from above it.
func findDownloads(ctx context.Context, s *session.Session, refs []string) (downloads []download, single bool, err error) {
	selectRef := bulk.Selector(ctx, s, refs, "name", "length")
	for _, ref := range refs {
		selected, err := selectRef(ref)
		if err != nil {
			return nil, false, err
		}
		single = len(refs) == 1 && selected.Folder == ""
		above, _ := path.Split(strings.TrimSuffix(selected.Folder, "/"))
		bulk.SortByName(selected.Entries)
		for _, entry := range selected.Entries {
			name := cmp.Or(entry.Attrs["name"].String(), entry.ID.String())
			if selected.Folder == "" {
				above, _ = path.Split(name)
			}
			downloads = append(downloads, download{entry, strings.TrimPrefix(name, above)})
		}
	}
	return downloads, single, nil
}

func totalLength(entries []client.Entry) (total int64) {
	for _, entry := range entries {
		total += entry.Attrs["length"].Int()
	}
	return total
}

// versionLength returns no value for a version that is not kept, and leaves it to the read to say so.
func versionLength(ctx context.Context, object *client.Object, version uint64) (client.Value, error) {
	for v, err := range object.Versions(ctx) {
		if err != nil || v.Number == version {
			return client.Int(v.Length), err
		}
	}
	return client.Value{}, nil
}
