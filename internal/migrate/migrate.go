// Package migrate copies a stopped store from one [disk.FS] to another.
//
// It copies files and does not open the database, so it changes nothing at the
// source, and a store that crashed recovers at its new place. Until the last byte
// is durable the copy holds the file [disk.Unfinished], with which no store opens.
package migrate

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"osdtarget/attrdb"
	"osdtarget/internal/bufpool"
	"osdtarget/internal/disk"
	"osdtarget/internal/extent"
	"osdtarget/objstore"
)

const (
	filesAtOnce = 8
	chunkLen    = 4 << 20
	// holeLen is the shortest run of zeros that becomes a hole.
	holeLen = 4096
)

// The reasons to refuse a copy.
var (
	ErrNoStore  = errors.New("the source has no store")
	ErrHasStore = errors.New("the destination already has a store")
)

// Totals counts a store's files, and the bytes in them that are not holes.
type Totals struct {
	Files int
	Bytes int64
}

// Plan is a copy that is ready to start.
type Plan struct {
	Totals
	from  disk.FS
	names []string
}

// Prepare measures the store in from.
func Prepare(ctx context.Context, from disk.FS) (*Plan, error) {
	if err := disk.CheckFinished(from); err != nil {
		return nil, err
	}
	names, err := storeFiles(from)
	if err != nil {
		return nil, err
	}
	if !slices.Contains(names, attrdb.FileName) {
		return nil, ErrNoStore
	}
	p := &Plan{Totals{Files: len(names)}, from, names}
	for _, name := range names {
		file, err := from.Open(name)
		if err != nil {
			return nil, err
		}
		ranges, err := file.Data()
		if err := errors.Join(err, file.Close(), ctx.Err()); err != nil {
			return nil, err
		}
		for _, r := range ranges {
			p.Bytes += r.Length
		}
	}
	return p, nil
}

// storeFiles lists the database's files and the blobs. Anything else is not the store's.
func storeFiles(fsys disk.FS) ([]string, error) {
	names, err := fsys.List(".")
	if err != nil {
		return nil, err
	}
	names = slices.DeleteFunc(names, func(name string) bool { return !slices.Contains(attrdb.FileNames(), name) })
	err = objstore.New(fsys).Walk(0, func(blob extent.Blob) error {
		names = append(names, objstore.Name(blob))
		return nil
	})
	return names, err
}

// CopyTo makes the copy, in place of an unfinished one if there is one. It tells
// progress, from several goroutines, of each number of bytes done.
func (p *Plan) CopyTo(ctx context.Context, to disk.FS, progress func(int64)) error {
	if err := claim(to); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(filesAtOnce)
	for _, name := range p.names {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return p.copyFile(ctx, to, name, progress)
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	if err := to.SyncAll(); err != nil {
		return err
	}
	if err := to.Remove(disk.Unfinished); err != nil {
		return err
	}
	return to.SyncDir(".")
}

// claim leaves the destination marked as unfinished, and empty.
func claim(to disk.FS) error {
	left, err := storeFiles(to)
	if err != nil {
		return err
	}
	switch err := disk.CheckFinished(to); {
	case err == nil && len(left) > 0:
		return fmt.Errorf("%w, with %s", ErrHasStore, strings.Join(left[:min(3, len(left))], ", "))
	case err != nil && !errors.Is(err, disk.ErrUnfinished):
		return err
	}
	mark, err := to.Create(disk.Unfinished)
	if err != nil {
		return err
	}
	err = errors.Join(mark.Sync(), mark.Close(), to.SyncDir("."))
	for _, name := range left {
		if err == nil {
			err = to.Remove(name)
		}
	}
	return err
}

func (p *Plan) copyFile(ctx context.Context, to disk.FS, name string, progress func(int64)) (err error) {
	source, err := p.from.Open(name)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, source.Close()) }()
	copied, err := to.Create(name)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, copied.Close()) }()
	ranges, err := source.Data()
	if err != nil {
		return err
	}
	buffer := bufpool.Get(chunkLen)
	defer bufpool.Put(buffer)
	for _, r := range ranges {
		for at, end := r.Offset, r.Offset+r.Length; at < end; at += chunkLen {
			chunk := buffer[:min(chunkLen, end-at)]
			if _, err := source.ReadAt(chunk, at); err != nil {
				return err
			}
			if err := errors.Join(writeSparse(copied, chunk, at), ctx.Err()); err != nil {
				return err
			}
			progress(int64(len(chunk)))
		}
	}
	size, err := source.Size()
	if err != nil {
		return err
	}
	return copied.Truncate(size)
}

var zeros [holeLen]byte

// writeSparse leaves out blocks of zeros, since a source may not know its smaller holes.
func writeSparse(to disk.File, data []byte, offset int64) error {
	for start, at := 0, 0; start < len(data); at += holeLen {
		if at < len(data) && !bytes.HasPrefix(zeros[:], data[at:min(at+holeLen, len(data))]) {
			continue
		}
		if start < at {
			if _, err := to.WriteAt(data[start:min(at, len(data))], offset+int64(start)); err != nil {
				return err
			}
		}
		start = at + holeLen
	}
	return nil
}
