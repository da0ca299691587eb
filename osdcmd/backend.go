package osdcmd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"path/filepath"
	"slices"
	"syscall"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/extent"
	"osdtarget/objstore"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// OpenOn is [Open] for a store that is not in a folder; dir holds only a cache. It
// closes fsys if it fails. It takes an internal type, and is not part of the supported API.
func OpenOn(fsys disk.FS, dir string, opts Options) (*Device, error) {
	return open(fsys, filepath.Join(dir, compiledFolder), opts)
}

// CheckOn is to [CheckWith] what [OpenOn] is to Open. It always closes fsys.
func CheckOn(ctx context.Context, fsys disk.FS, opts CheckOptions, report func(Fault)) error {
	if err := cmp.Or(disk.CheckFinished(fsys), checkHasStore(fsys)); err != nil {
		return errors.Join(err, fsys.Close())
	}
	opts.Log = cmp.Or(opts.Log, slog.New(slog.DiscardHandler))
	tell := func(f store.Fault) {
		report(Fault{Partition: wire.ID(f.Key.Partition), Object: wire.ID(f.Key.ID), Name: f.Name, Text: f.Text, Repaired: f.Repaired})
	}
	checking := store.CheckOptions{Quick: opts.Quick, Progress: opts.Progress}
	if opts.Repair {
		return store.Repair(ctx, fsys, opts.Log, checking, tell)
	}
	return errors.Join(inspect(ctx, disk.Overlay(fsys), opts.Log, checking, tell), fsys.Close())
}

// inspect recovers and checks a store in an overlay, which takes whatever that changes.
func inspect(ctx context.Context, overlay disk.FS, log *slog.Logger, opts store.CheckOptions, report func(store.Fault)) error {
	s, err := store.Open(overlay, store.Options{Log: log, Inspect: true})
	if err != nil && isOutOfReach(overlay, err) {
		return err
	} else if err != nil {
		report(store.Fault{Text: fmt.Sprintf("the store does not open: %v", err)})
		return nil
	}
	return errors.Join(s.Check(ctx, opts, report), s.Close())
}

// isOutOfReach reports whether err says only that this process cannot get at a store, and nothing of its state.
func isOutOfReach(fsys disk.FS, err error) bool {
	if _, err := fsys.List("."); err != nil { // as when Ceph has stopped answering
		return true
	}
	return errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}

// checkHasStore fails unless fsys has a store, or what is left of one that has lost its database.
func checkHasStore(fsys disk.FS) error {
	names, err := fsys.List(".")
	if err != nil || slices.ContainsFunc(names, func(name string) bool { return slices.Contains(attrdb.FileNames(), name) }) {
		return err
	}
	err = objstore.New(fsys).Walk(0, func(extent.File) error { return fs.SkipAll })
	if errors.Is(err, fs.SkipAll) {
		return nil
	}
	return cmp.Or(err, errNoStore)
}
