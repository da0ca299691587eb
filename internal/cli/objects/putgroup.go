package objects

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"

	"osdtarget/client"
	"osdtarget/internal/cli/bulk"
	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/progress"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/schedule/parallel"
)

// putGroups stores a plan's groups in order, and notes in it what is stored, even with an error.
// While the device takes one group, the small files of the next are read.
func putGroups(ctx context.Context, s *session.Session, plan *putPlan, attrs client.Attrs) error {
	bar := progress.New(s.Stderr, "storing", plan.totalSize(), true)
	defer bar.End()
	var reader sync.WaitGroup
	defer reader.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	read := make(chan [][]byte)
	reader.Go(func() {
		for _, group := range plan.groups {
			select {
			case read <- readSmallFiles(ctx, group):
			case <-ctx.Done():
				return
			}
		}
	})
	for _, group := range plan.groups {
		select {
		case contents := <-read:
			stored, err := putGroup(ctx, s, group, contents, attrs, bar)
			plan.stored += stored
			if err != nil {
				return err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// readSmallFiles returns the content of each small file. It leaves nil for a file
// that has to be streamed, which is also how a fault of the file comes to be reported.
func readSmallFiles(ctx context.Context, group []plannedFile) [][]byte {
	contents := make([][]byte, len(group))
	_ = parallel.Count(ctx, bulk.AtOnce, len(group), func(_ context.Context, i int) error { // it fails only once ctx has ended
		if group[i].isSmall() {
			contents[i] = readUpTo(group[i].path(), group[i].size)
		}
		return nil
	})
	return contents
}

// readUpTo returns a regular file's content, or nil if it cannot be read or has more than size bytes.
func readUpTo(path string, size int64) []byte {
	file, err := os.OpenFile(path, os.O_RDONLY|local.OpenRegular, 0)
	if err != nil {
		return nil
	}
	defer func() { _ = file.Close() }() // it was only read
	content := make([]byte, size+1)
	n, err := file.ReadAt(content, 0)
	if !errors.Is(err, io.EOF) {
		return nil
	}
	return content[:n]
}

// putGroup stores files with one commit, and returns how many have their names, even with an error.
func putGroup(ctx context.Context, s *session.Session, group []plannedFile, contents [][]byte, attrs client.Attrs, bar *progress.Bar) (stored int, err error) {
	batch := s.Partition.NewBatch()
	var streamed []*plannedFile
	var smallBytes int64
	for i, content := range contents {
		file := &group[i]
		if content == nil {
			streamed = append(streamed, file)
			continue
		}
		file.size = int64(len(content))
		smallBytes += file.size
		if err := batch.PutBytes(ctx, file.name(), content, attrs); err != nil {
			return 0, blameFile(file, err)
		}
	}
	err = parallel.Count(ctx, bulk.AtOnce, len(streamed), func(ctx context.Context, i int) error {
		return streamFile(ctx, s, batch, streamed[i], attrs, bar)
	})
	if err != nil {
		return 0, errors.Join(err, batch.Discard(ctx))
	}
	objects, err := batch.Commit(ctx)
	for i := range group {
		if object, ok := objects[group[i].name()]; ok {
			group[i].id = object.ID()
		}
	}
	bar.Add(smallBytes)
	return len(objects), err
}

func streamFile(ctx context.Context, s *session.Session, batch *client.Batch, file *plannedFile, attrs client.Attrs, bar *progress.Bar) error {
	return local.Read(ctx, s, local.Source{Path: file.path(), Size: file.size}, func(r io.Reader) error {
		var length byteCount
		if err := batch.Put(ctx, file.name(), io.TeeReader(r, io.MultiWriter(bar, &length)), attrs); err != nil {
			return blameFile(file, err)
		}
		file.size = int64(length)
		return nil
	})
}

// blameFile names the file in an error, unless that is about the attributes, which all files share.
func blameFile(file *plannedFile, err error) error {
	if errors.Is(err, client.ErrType) {
		return err
	}
	return fmt.Errorf("%s: %w", output.Quote(file.name()), err)
}

// byteCount counts what is written to it.
type byteCount int64

func (c *byteCount) Write(p []byte) (int, error) {
	*c += byteCount(len(p))
	return len(p), nil
}
