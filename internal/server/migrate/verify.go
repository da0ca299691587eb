package migrate

import (
	"context"
	"io/fs"
	"slices"
	"syscall"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/disk"
	"osdtarget/osdcmd"
)

// verify runs the whole check on the copy, which it does not change.
func (c *copier) verify(ctx context.Context) error {
	finished := disk.Overlay(asAtSource{FS: c.to, boot: c.from.Boot(), lost: c.lost})
	if err := finished.Remove(disk.Unfinished); err != nil {
		return err
	}
	return osdcmd.CheckOn(ctx, finished, osdcmd.CheckOptions{Progress: c.observer.Checking, Log: c.observer.Log}, c.report)
}

// asAtSource is the copy's files, with what only the source knows of them.
type asAtSource struct {
	disk.FS
	boot string
	lost map[string][]disk.Range
}

// Boot is the source's. Under its own, the copy of a store that was only killed would look
// as after power loss, and damage could pass for writes that were never flushed.
func (a asAtSource) Boot() string { return a.boot }

// Open keeps object data unreadable that was so at the source, so that
// the check names its objects even if they have no checksums yet.
func (a asAtSource) Open(name string) (disk.File, error) {
	file, err := a.FS.Open(name)
	if err != nil || a.lost[name] == nil || slices.Contains(attrdb.FileNames(), name) {
		return file, err
	}
	return partlyLostFile{File: file, name: name, lost: a.lost[name]}, nil
}

type partlyLostFile struct {
	disk.File
	name string
	lost []disk.Range
}

func (f partlyLostFile) ReadAt(p []byte, offset int64) (int, error) {
	overlaps := func(r disk.Range) bool { return r.Offset < offset+int64(len(p)) && offset < r.Offset+r.Length }
	if slices.ContainsFunc(f.lost, overlaps) {
		return 0, &fs.PathError{Op: "read", Path: f.name, Err: syscall.EIO}
	}
	return f.File.ReadAt(p, offset)
}
