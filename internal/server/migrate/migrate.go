// Package migrate copies a store from one [disk.FS] to another, and checks the copy.
//
// It copies files as they are, so it changes nothing at the source, a store that crashed
// recovers at its new place, and a damaged one can be repaired there. Until the copy is
// durable and checked it holds the file [disk.Unfinished], with which no store opens.
package migrate

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/backup"
	"osdtarget/internal/storage/disk"
	"osdtarget/osdcmd"
)

// The reasons to refuse a copy.
var (
	ErrNoStore  = errors.New("the source has no store")
	ErrHasStore = errors.New("the destination already has a store")
)

// Observer hears how a copy goes, one call at a time. Any field may be nil.
type Observer struct {
	// Copying and Checking are told how many bytes are done. The total may grow.
	Copying, Checking func(done, total uint64)
	// Fault is told of what could not be read, and of what is wrong with the copy.
	Fault func(osdcmd.Fault)
	// Log hears what the copy's recovery will log at its first start.
	Log *slog.Logger
}

// Result counts a copy's files, the bytes in them that are not holes, and its faults.
// A copy with faults is finished all the same: it has all that could be read.
type Result struct {
	Files  int
	Bytes  int64
	Faults int
}

// Source is a store that is ready to be copied.
type Source struct {
	files disk.FS
	// target holds a moment of the store still. It is nil if the store is stopped.
	target *backup.Client
	// The files of a stopped store, and the folders of it that could not be read.
	names    []string
	unlisted []osdcmd.Fault
}

// Stopped returns the store in files, which nobody may be changing.
func Stopped(files disk.FS) (Source, error) {
	if err := disk.CheckFinished(files); err != nil {
		return Source{}, err
	}
	listing := &salvagedListing{FS: files}
	names, err := storeFiles(listing)
	if err != nil {
		return Source{}, err
	}
	if len(names) == 0 && len(listing.faults) == 0 {
		return Source{}, ErrNoStore
	}
	return Source{files: files, names: names, unlisted: listing.faults}, nil
}

// Served returns the store in files, which target is serving.
func Served(files disk.FS, target *backup.Client) Source { return Source{files: files, target: target} }

// CopyTo makes the copy, in place of an unfinished one if there is one.
func (s Source) CopyTo(ctx context.Context, to disk.FS, observer Observer) (Result, error) {
	c := &copier{from: s.files, to: to, observer: observer, lost: map[string][]disk.Range{}}
	// A served store is in a folder, and its database is in use. The check of the copy names any file that ends up in the wrong pool.
	if s.target == nil {
		if err := c.plan(); err != nil {
			return Result{}, err
		}
	}
	if err := claim(to); err != nil {
		return Result{}, err
	}
	var err error
	if s.target == nil {
		c.reportAll(s.unlisted)
		err = c.copyFiles(ctx, s.names)
	} else {
		err = c.copyServed(ctx, s.target)
	}
	if err == nil {
		err = c.finish(ctx)
	}
	return c.result, err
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

// copyServed copies the database first, so that the target has it back soon. Its logs
// hold only what came after the moment.
func (c *copier) copyServed(ctx context.Context, target *backup.Client) error {
	ctx, moment, err := target.Freeze(ctx)
	if err != nil {
		return err
	}
	if err := c.copyFiles(ctx, []string{attrdb.FileName}); err != nil {
		return err
	}
	if err := target.ThawDatabase(ctx); err != nil {
		return err
	}
	listing := &salvagedListing{FS: c.from}
	names, err := dataFiles(listing, moment.LastFile)
	if err != nil {
		return err
	}
	c.reportAll(listing.faults)
	c.filesMayVanish = true
	if err := c.copyFiles(ctx, names); err != nil {
		return err
	}
	if err := target.Finish(ctx); err != nil {
		return err
	}
	return c.write(attrdb.MarkName, moment.Mark)
}

// finish makes the copy durable, checks it, and lets it open.
func (c *copier) finish(ctx context.Context) error {
	if err := c.to.SyncAll(); err != nil {
		return err
	}
	if err := c.verify(ctx); err != nil {
		return fmt.Errorf("checking the copy: %w", err)
	}
	if err := c.to.Remove(disk.Unfinished); err != nil {
		return err
	}
	return c.to.SyncDir(".")
}
