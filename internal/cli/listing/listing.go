package listing

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/sheet"
	"osdtarget/internal/cli/usage"
	"osdtarget/osdcmd/wire"
)

// Options are the flags that ls and query share.
type Options struct {
	Collection       string
	Show             []string
	long, ids, count bool
	Limit            uint
	sort             string
	csv              bool
}

func (o *Options) AddFlags(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVarP(&o.Collection, "collection", "c", "", "only members of this `COLLECTION`")
	flags.StringSliceVarP(&o.Show, "attr", "a", nil, "show these `KEYS`, separated by commas")
	flags.BoolVarP(&o.long, "long", "l", false, "show length, time modified and every named attribute")
	flags.BoolVar(&o.ids, "ids", false, "print only IDs, for passing to another command")
	flags.BoolVar(&o.count, "count", false, "print only how many there are")
	flags.BoolVar(&o.csv, "csv", false, "print CSV with a header row, which 'attr import' reads back")
	flags.StringVar(&o.sort, "sort", "", "sort by this `KEY`, or descending by -KEY; with --limit, the top N")
	flags.UintVar(&o.Limit, "limit", 0, "stop after `N` objects")
}

// Columns returns the keys to show: name, those that the command leads with, and those asked for.
func Columns(ctx context.Context, s *session.Session, o Options, leading ...string) ([]string, error) {
	if isOtherForm := o.ids || o.count || s.JSON; o.csv && isOtherForm {
		return nil, usage.Errorf("--csv does not go with --ids, --count or --json")
	}
	if o.ids && o.count {
		return nil, usage.Errorf("give --ids or --count, not both")
	} else if o.ids || o.count {
		return nil, nil
	}
	wanted := slices.Concat([]string{"name"}, leading, o.Show)
	if o.long {
		definitions, err := s.Partition.Definitions(ctx)
		if err != nil {
			return nil, err
		}
		wanted = append(wanted, "length", "modified")
		for _, d := range definitions {
			wanted = append(wanted, d.Name)
		}
	}
	var keys []string
	for _, key := range wanted {
		if strings.HasSuffix(key, client.AllAttrs) {
			return nil, usage.Errorf("a column shows one attribute, not %q; --long shows all the named ones", key)
		}
		if key != "id" && !slices.Contains(keys, key) {
			keys = append(keys, key)
		}
	}
	return keys, nil
}

func Print(ctx context.Context, s *session.Session, entries iter.Seq2[client.Entry, error], keys []string, o Options) error {
	entries = sorted(s, entries, o)
	if o.csv {
		definitions, err := s.Partition.Definitions(ctx)
		if err != nil {
			return err
		}
		return sheet.Export(s.Stdout, entries, keys, definitions, int(o.Limit))
	}
	if !o.ids && !o.count {
		return s.PrintEntries(wire.UserObject, entries, keys, int(o.Limit))
	}
	t, total := s.NewTable(), uint(0)
	for entry, err := range entries {
		if err != nil {
			return err
		}
		if o.ids {
			t.Add(entry.ID.String(), entry.ID.String())
		}
		total++
		if total == o.Limit || s.Stdout.Err != nil {
			break
		}
	}
	if o.ids {
		return t.End()
	}
	fmt.Fprintln(s.Stdout, total)
	return nil
}
