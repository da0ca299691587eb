package session

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/usage"
	"osdtarget/internal/tools/nameform"
	"osdtarget/osdcmd/wire"
)

func ExistOKFlag(command *cobra.Command, existOK *bool) {
	command.Flags().BoolVar(existOK, "exist-ok", false, "if one has the name already, report it and change nothing")
	command.MarkFlagsMutuallyExclusive("exist-ok", "id")
}

// ReportEnsured reports the outcome of finding or creating by name.
func (s *Session) ReportEnsured(kind wire.Kind, name string, id client.ID, created, existOK bool) error {
	if !created && !existOK {
		return fmt.Errorf("%v %v already has the name %s", kind, id, output.Quote(name))
	}
	s.Report(output.Fields{"id": id.String(), "name": name, "created": created},
		"%s %v %s as %v", map[bool]string{true: "Created", false: "Found"}[created], kind, output.Quote(name), id)
	return nil
}

func (s *Session) CheckPartitionName(ctx context.Context, name string) error {
	if name == DefaultPartitionName {
		return fmt.Errorf("%s is the name of partition %v, which the first put makes", name, client.DefaultPartition)
	}
	return CheckFree(ctx, "partition", name, s.OSD.WithExactNames().LookupPartition)
}

// CheckFree refuses a name for something new if lookup finds it, since it could then address neither.
// The lookup takes exact names, so that another Unicode form of the name is free.
func CheckFree[T Addressed](ctx context.Context, kind, name string, lookup func(context.Context, string) (T, error)) error {
	if name == "" {
		return usage.Errorf("the name of the %s is empty", kind)
	}
	other, err := lookup(ctx, name)
	if err == nil {
		return fmt.Errorf("%s %v already has the name %s", kind, other.ID(), output.Quote(name))
	} else if errors.Is(err, client.ErrNotExist) {
		return nil
	}
	return err
}

// WithPrefix returns the objects whose names start with the very bytes of prefix, in a collection or with 0 in all.
func (s *Session) WithPrefix(ctx context.Context, prefix string, scope client.ID, keys ...string) ([]client.Entry, error) {
	query := client.Query{In: scope, Where: []client.Condition{client.HasPrefix("name", client.String(prefix))}}
	return Collect(s.Partition.WithExactNames().Query(ctx, query, keys...))
}

// NoteOtherForms tells of the objects that a folder or prefix leaves out, because
// it exists as it was given and their names start with another Unicode form of it.
func (s *Session) NoteOtherForms(ctx context.Context, prefix string, scope client.ID) error {
	for _, form := range nameform.Others(prefix) {
		others, err := s.WithPrefix(ctx, form, scope)
		if err != nil {
			return err
		} else if len(others) == 0 {
			continue
		}
		if given, err := s.WithPrefix(ctx, prefix, 0); err != nil || len(given) == 0 {
			return err
		}
		s.Note("Left out %s under %+q, which is another Unicode form of %+q", output.Count(len(others), "object"), form, prefix)
	}
	return nil
}
