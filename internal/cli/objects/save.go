package objects

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"syscall"

	"osdtarget/client"
	"osdtarget/internal/cli/bulk"
	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/save"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/schedule/parallel"
	"osdtarget/osdcmd/wire"
)

// saveAll writes items below folder, and returns those that it wrote. It goes on after a fault of a single item.
func (f fetcher) saveAll(ctx context.Context, s *session.Session, folder string, items []*save.Item) ([]*save.Item, error) {
	tree := save.Plan(folder, items)
	if n := tree.Obstacles.Count(); n == 1 {
		return nil, errors.New(tree.Obstacles.Lines()[0])
	} else if n > 1 {
		printNotes(s, &tree.Obstacles)
		return nil, fmt.Errorf("nothing was written, because of these %s", output.Count(n, "problem"))
	}
	if err := tree.Open(); err != nil {
		return nil, err
	}
	var missed save.Notes
	groups := groupDownloads(items)
	saved := make([][]*save.Item, len(groups))
	err := parallel.Count(ctx, bulk.AtOnce, len(groups), func(ctx context.Context, i int) error {
		writer := tree.NewWriter()
		defer writer.Close()
		for j, content := range f.fetch(ctx, groups[i]) {
			if err := ctx.Err(); err != nil {
				return err
			}
			switch err := writer.Write(groups[i][j], content); {
			case err == nil:
				saved[i] = append(saved[i], groups[i][j])
			case len(items) > 1 && sparesOthers(err):
				missed.Add("%v", err)
			default:
				return err
			}
		}
		return nil
	})
	tree.Close()
	f.bar.End()
	printNotes(s, &tree.Warnings)
	printNotes(s, &missed)
	if err != nil {
		return nil, err
	}
	if missed.Count() > 0 {
		err = fmt.Errorf("%s could not be fetched", output.Count(missed.Count(), "object"))
	}
	return slices.Concat(saved...), err
}

// sparesOthers tells the fault of one object or file from a lost connection or a full disk.
func sparesOthers(err error) bool {
	if errors.As(err, new(*save.Error)) {
		return !errors.Is(err, syscall.ENOSPC) && !errors.Is(err, syscall.EDQUOT)
	}
	return errors.Is(err, client.ErrChanged) || errors.As(err, new(*wire.Error))
}

func printNotes(s *session.Session, notes *save.Notes) {
	for _, line := range notes.Lines() {
		s.Note("osdtarget: %s", line)
	}
}

// writeSpecial writes to a pipe or a device, which a rename would replace.
func writeSpecial(path string, write func(io.Writer) error) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return local.FileError(err)
	}
	return errors.Join(write(&output.Stream{To: file}), file.Close())
}
