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
		err = fmt.Errorf("%w, counting this put's own data; it needs room beside what it replaces", err)
	}
	if err != nil && plan.stored > 0 {
		return fmt.Errorf("stopped after %d of %d files: %w", plan.stored, plan.count, err)
	}
	return err
}

// sendGroups stores the groups in order. While the device takes one, the next is read if all its files are small.
func (s *sender) sendGroups(ctx context.Context) error {
	var reader sync.WaitGroup
	defer reader.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	read := make(chan []reading)
	reader.Go(func() {
		for _, group := range s.plan.groups {
			var readings []reading
			if small, large := splitBySize(group); len(large) == 0 {
				readings = s.readAll(ctx, small)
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
			batch := s.Partition.NewBatch()
			if err := s.fill(ctx, batch, group, readings); err != nil {
				return errors.Join(err, batch.Discard(ctx))
			}
			if err := s.commit(ctx, batch, group); err != nil {
				return err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func splitBySize(group []plannedFile) (small, large []*plannedFile) {
	for i := range group {
		if group[i].isSmall() {
			small = append(small, &group[i])
		} else {
			large = append(large, &group[i])
		}
	}
	return small, large
}

// readAll returns a reading for each file, unless ctx ends.
func (s *sender) readAll(ctx context.Context, files []*plannedFile) []reading {
	readings := make([]reading, len(files))
	_ = parallel.Count(ctx, bulk.AtOnce, len(files), func(_ context.Context, i int) error { // the caller looks at ctx
		readings[i].wholeFile, readings[i].err = readWhole(files[i].path(), s.links)
		return nil
	})
	return readings
}

// fill puts a group's files in a batch. The large ones come first, so that the small ones are fresh when it commits.
func (s *sender) fill(ctx context.Context, batch *client.Batch, group []plannedFile, readings []reading) error {
	small, large := splitBySize(group)
	if err := s.streamAll(ctx, batch, large); err != nil {
		return err
	}
	if readings == nil {
		readings = s.readAll(ctx, small)
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	var grown []*plannedFile
	for i, read := range readings {
		file := small[i]
		var err error
		switch {
		case errors.Is(read.err, errNotSmall):
			grown = append(grown, file)
		case read.err != nil:
			err = s.skip(file, read.err)
		default:
			file.size = int64(len(read.data))
			s.bar.Add(file.size)
			err = blameFile(file, batch.PutBytes(ctx, file.name(), read.data, s.attrsFor(read.stat)))
		}
		if err != nil {
			return err
		}
	}
	return s.streamAll(ctx, batch, grown)
}

func (s *sender) streamAll(ctx context.Context, batch *client.Batch, files []*plannedFile) error {
	return parallel.Slice(ctx, bulk.AtOnce, files, func(ctx context.Context, file *plannedFile) error {
		if file.size < 0 {
			return s.streamPipe(ctx, batch, file)
		}
		return s.streamFile(ctx, batch, file)
	})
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
