package main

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
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"osdtarget/client"
)

// download is an object and where it goes, as a path from the destination folder.
type download struct {
	client.Entry
	path string
}

func (a *app) getCommand() *cobra.Command {
	var output string
	var version *uint64
	command := a.connected(&cobra.Command{
		Use:   "get OBJECT...",
		Short: "Fetch objects or folders into files or to standard output",
		Long: `Fetch objects, or folders of them, into the current folder or to --output.

A local file is replaced only once its download is complete. Nothing is written
outside the destination, whatever names the device holds.`,
		Example: `  osdtarget get run7.dat
  osdtarget get run7.dat -o copy.dat
  osdtarget get runs -o /tmp/restore
  osdtarget get src.tar -o - | tar t`,
	}, func(ctx context.Context, args []string) error { return a.get(ctx, args, output, version) })
	command.Flags().StringVarP(&output, "output", "o", "", "the `PATH` of a file or folder to write, or - for standard output")
	command.Flags().Func("version", "fetch this `VERSION` of one versioned object", func(text string) error {
		n, err := parseNumber(text, math.MaxUint64)
		version = &n
		return err
	})
	return command
}

func (a *app) get(ctx context.Context, refs []string, output string, version *uint64) error {
	if output == "/dev/stdout" {
		output = stdio // following the link could replace a file that the shell appends to
	}
	if output == stdio && a.json {
		return usagef("the data and the JSON cannot both go to standard output")
	}
	downloads, single, err := a.findDownloads(ctx, refs)
	if missing, ok := errors.AsType[missingError](err); ok && output == "" && missing.ref != refs[0] {
		return fmt.Errorf("%w; if that is where to write, put -o before it", err)
	} else if err != nil {
		return err
	}
	if version != nil {
		if !single {
			return usagef("--version takes one object")
		}
		if downloads[0].Attrs["length"], err = versionLength(ctx, a.partition.Object(downloads[0].ID), *version); err != nil {
			return err
		}
	}
	entries := make([]client.Entry, len(downloads))
	for i, d := range downloads {
		entries[i] = d.Entry
	}
	bar := a.newProgress("fetching", totalLength(entries), true)
	defer bar.end()
	from := fetcher{partition: a.partition, version: version, bar: bar}
	folder := cmp.Or(output, ".")
	info, err := os.Stat(folder)
	switch isFolder := err == nil && info.IsDir() || strings.HasSuffix(output, "/"); {
	case output == stdio:
		return from.copyAll(ctx, a.stdout, downloads)
	case err == nil && !info.IsDir() && !info.Mode().IsRegular():
		return writeSpecial(output, func(w io.Writer) error { return from.copyAll(ctx, w, downloads) })
	case single && !isFolder:
		if resolved, err := filepath.EvalSymlinks(output); err == nil {
			output = resolved
		}
		folder, downloads[0].path = filepath.Dir(output), filepath.Base(output)
	}
	if err := saveAll(ctx, folder, downloads, from.fetch); err != nil {
		return err
	}
	bar.end()
	for _, d := range downloads {
		d.Attrs["path"] = client.String(filepath.Join(folder, d.path))
	}
	if single {
		folder = filepath.Join(folder, downloads[0].path)
	}
	a.reportObjects("Fetched", entries, fmt.Sprintf(" (%s) to %s", size(totalLength(entries)), quote(folder)))
	return nil
}

// findDownloads gives an object the last element of its name, and those of a folder their path from above it.
func (a *app) findDownloads(ctx context.Context, refs []string) (downloads []download, single bool, err error) {
	selectRef := a.selector(ctx, refs, "name", "length")
	for _, ref := range refs {
		s, err := selectRef(ref)
		if err != nil {
			return nil, false, err
		}
		single = len(refs) == 1 && s.folder == ""
		above, _ := path.Split(strings.TrimSuffix(s.folder, "/"))
		sortByName(s.entries)
		for _, entry := range s.entries {
			name := cmp.Or(entry.Attrs["name"].String(), entry.ID.String())
			if s.folder == "" {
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

func sortByName(entries []client.Entry) {
	slices.SortStableFunc(entries, func(a, b client.Entry) int {
		return strings.Compare(a.Attrs["name"].String(), b.Attrs["name"].String())
	})
}
