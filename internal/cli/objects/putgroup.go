package objects

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"osdtarget/client"
	"osdtarget/internal/cli/bulk"
	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/progress"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/tree"
	"osdtarget/internal/schedule/parallel"
)

// sender stores the files of a plan. A fault of one file or object costs only that one.
type sender struct {
	*session.Session
	attrs client.Attrs
	// links is KeepLinks for a sync, whose objects get their file's stat in place of attrs.
	links tree.Links
	skips *skipLog

	plan *putPlan
	bar  *progress.Bar
}

// reading is the outcome of reading a file whole.
type reading struct {
	wholeFile
	err error
}

// send stores a plan, and notes in it what is stored, even with an error.
func (s *sender) send(ctx context.Context, plan *putPlan) error {
	s.plan, s.bar = plan, progress.New(s.Stderr, "storing", plan.totalSize(), true)
	defer s.bar.End()
	err := s.sendGroups(ctx)
	if errors.Is(err, client.ErrNoSpace) {
		err = fmt.Errorf("%w, counting this put's own data; it needs room beside what it replaces, and twice over for a versioned object", err)
	}
	if err != nil && plan.stored > 0 {
		return fmt.Errorf("stopped after %d of %d files: %w", plan.stored, plan.count, err)
	}
	return err
}

// sendGroups stores the groups in order. While the device takes one, the small files of the next are read.
func (s *sender) sendGroups(ctx context.Context) error {
	var reader sync.WaitGroup
	defer reader.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	read := make(chan []reading)
	reader.Go(func() {
		for _, group := range s.plan.groups {
			readings, err := s.readSmallFiles(ctx, group)
			if err != nil {
				return
			}
			select {
			case read <- readings:
			case <-ctx.Done():
				return
			}
		}
	})
	for _, group := range s.plan.groups {
		select {
		case readings := <-read:
			if err := s.sendGroup(ctx, group, readings); err != nil {
				return err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// readSmallFiles returns a reading for each file. It fails only once ctx has ended.
func (s *sender) readSmallFiles(ctx context.Context, group []plannedFile) ([]reading, error) {
	readings := make([]reading, len(group))
	return readings, parallel.Count(ctx, bulk.AtOnce, len(group), func(_ context.Context, i int) error {
		readings[i].err = errNotSmall
		if group[i].isSmall() {
			readings[i].wholeFile, readings[i].err = readWhole(group[i].path(), s.links)
		}
		return nil
	})
}

// sendGroup stores files with one commit.
func (s *sender) sendGroup(ctx context.Context, group []plannedFile, readings []reading) error {
	batch := s.Partition.NewBatch()
	var streamed []*plannedFile
	var smallBytes int64
	for i, read := range readings {
		file := &group[i]
		var err error
		switch {
		case errors.Is(read.err, errNotSmall):
			streamed = append(streamed, file)
		case read.err != nil:
			err = s.skip(file, read.err)
		default:
			file.size = int64(len(read.data))
			smallBytes += file.size
			err = blameFile(file, batch.PutBytes(ctx, file.name(), read.data, s.attrsFor(read.stat)))
		}
		if err != nil {
			return err
		}
	}
	err := parallel.Slice(ctx, bulk.AtOnce, streamed, func(ctx context.Context, file *plannedFile) error {
		if file.size < 0 {
			return s.streamPipe(ctx, batch, file)
		}
		return s.streamFile(ctx, batch, file)
	})
	if err != nil {
		return errors.Join(err, batch.Discard(ctx))
	}
	defer s.bar.Add(smallBytes)
	return s.commit(ctx, batch, group)
}

func (s *sender) commit(ctx context.Context, batch *client.Batch, group []plannedFile) error {
	objects, err := batch.Commit(ctx)
	refused := map[string]error{}
	err = takeRefusals(err, refused)
	for i := range group {
		file := &group[i]
		if object, ok := objects[file.name()]; ok {
			file.id = object.ID()
			s.plan.stored++
		} else if reason, ok := refused[file.name()]; ok {
			err = errors.Join(err, s.skip(file, reason))
		}
	}
	return err
}

// takeRefusals moves the refusals of single objects from the error of a commit into refused, and returns the rest.
func takeRefusals(err error, refused map[string]error) (rest error) {
	if refusal, ok := err.(*client.PutError); ok { //nolint:errorlint // what wraps one has more to say
		refused[refusal.Name] = refusal.Err
		return nil
	}
	joined, isJoined := err.(interface{ Unwrap() []error })
	if !isJoined || !errors.As(err, new(*client.PutError)) {
		return err
	}
	for _, part := range joined.Unwrap() {
		rest = errors.Join(rest, takeRefusals(part, refused))
	}
	return rest
}

func (s *sender) streamFile(ctx context.Context, batch *client.Batch, file *plannedFile) error {
	source, info, err := openRegular(file.path(), s.links)
	if err != nil {
		return s.skip(file, err)
	}
	defer func() { _ = source.Close() }() // it was only read
	read := &meter{from: source, bar: s.bar}
	err = batch.Put(ctx, file.name(), meteredFile{File: source, meter: read}, s.attrsFor(statOf(info)))
	file.size = max(info.Size(), read.count)
	s.bar.Add(file.size - read.count) // holes are not read
	return s.settle(file, read, err)
}

// streamPipe sends standard input, or a pipe or device that an argument names.
func (s *sender) streamPipe(ctx context.Context, batch *client.Batch, file *plannedFile) error {
	return local.Read(ctx, s.Session, local.Source{Path: file.path(), Size: file.size}, func(r io.Reader) error {
		read := &meter{from: r, bar: s.bar}
		err := batch.Put(ctx, file.name(), read, s.attrs)
		file.size = read.count
		return s.settle(file, read, err)
	})
}

// settle takes the error of streaming a file. It returns only one that is not that file's own.
func (s *sender) settle(file *plannedFile, read *meter, err error) error {
	refusal, isRefused := errors.AsType[*client.PutError](err)
	switch {
	case err == nil, errors.Is(err, context.Canceled):
		return err
	case read.fault != nil:
		return s.skip(file, read.fault)
	case isRefused:
		return s.skip(file, refusal.Err)
	case errors.Is(err, client.ErrChanged):
		return s.skip(file, err)
	}
	return blameFile(file, err)
}

func (s *sender) attrsFor(stat local.Stat) client.Attrs {
	if s.links == tree.KeepLinks {
		return statAttrs(stat)
	}
	return s.attrs
}

// skip leaves a file out. It returns an error only if that file is all that was asked for.
func (s *sender) skip(file *plannedFile, err error) error {
	reason := tree.Reason(err)
	isArgument := s.links == tree.FollowLinks && file.base == ""
	switch {
	case isArgument && s.plan.count == 1:
		return fmt.Errorf("%s: %w", output.Quote(file.path()), reason)
	case isArgument:
		reason = errors.New(reason.Error()) // a file that was asked for by name is missed, whatever the reason
	}
	s.skips.add(file.path(), reason)
	return nil
}

// blameFile names the file in any error, unless that is about the attributes, which all files share.
func blameFile(file *plannedFile, err error) error {
	if err == nil || errors.Is(err, client.ErrType) {
		return err
	}
	return fmt.Errorf("%s: %w", output.Quote(file.name()), err)
}
