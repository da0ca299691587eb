package store

import (
	"errors"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/extent"
)

// prepare does what must be durable before the stage's transaction.
func (st *stage) prepare() error {
	for _, b := range st.blobs {
		if len(b.patches) == 0 {
			continue
		}
		b.isOpen = true
		if err := st.s.beginOverwrite(&b.patchedFile); err != nil {
			return err
		}
	}
	if !st.isSynced {
		return nil
	}
	var files []extent.File
	for _, b := range st.blobs {
		files = append(files, b.file)
	}
	for _, pack := range st.packs {
		files = append(files, pack.file)
	}
	return st.s.files.Sync(slices.Compact(files)...)
}

// storeStage stores what a stage has written.
func (tx *Tx) storeStage(st *stage) error {
	tx.stages = append(tx.stages, st)
	if err := tx.recordPlacements(st); err != nil {
		return err
	}
	for _, p := range st.proofs {
		tx.require(p)
	}
	// A pack gets its row even if a later range of the command has replaced all that went there, or it would never be freed.
	for _, segment := range st.packed {
		tx.countInPack(segment, 0)
	}
	for chunk, c := range st.chunks {
		if err := tx.setSegments(chunk, c.stored, c.next); err != nil {
			return err
		}
	}
	for _, b := range st.blobs {
		if len(b.patches) == 0 {
			continue
		}
		if err := tx.s.db.AddUnsynced(b.hull()); err != nil {
			return err
		}
	}
	return each(st.growth, tx.s.db.AddUnsynced)
}

// finish writes the patches, once the transaction has committed.
func (st *stage) finish() error {
	for _, b := range st.blobs {
		err := each(b.patches, func(p patch) error { return st.s.files.WriteAt(b.file, p.data, p.at) })
		if err != nil {
			return &OverwriteError{cause: err}
		}
		b.patches = nil
	}
	return nil
}

// OverwriteError means that a write failed after its transaction, so that it has taken effect in part.
// It does not wrap its cause, since a full disk here is no refusal that has changed nothing.
type OverwriteError struct{ cause error }

func (e *OverwriteError) Error() string { return "the write was cut short: " + e.cause.Error() }

// sync makes a stage's growth and patches durable. The rest has proofs.
func (st *stage) sync() error {
	if st.isDeferred && st.s.overwrites.isBusy(st.blobs[0].blob) {
		if done, err := st.s.syncOverwrites(st.blobs[0].blob, st.blobs[0].file); done || err != nil {
			return err
		}
	}
	var blobs []extent.Blob
	for _, b := range st.blobs {
		mayBeUnsynced := b.file != 0 && !b.isLog && !st.isSynced
		if mayBeUnsynced {
			blobs = append(blobs, b.blob)
		}
	}
	return st.s.flushBlobs(blobs, keepBusyOpenings)
}

// close lets go of all that a stage holds, and gives back its space unless it was committed.
func (st *stage) close() {
	s := st.s
	var err error
	if !st.isCommitted {
		err = each(st.written, func(d attrdb.Discard) error { return ignoreDamage(s.files.Discard(d.File, d.At, d.Length)) })
	}
	for _, pack := range st.packs {
		if st.isCommitted {
			pack.isRecorded.Store(true)
		}
		s.releasePack(pack)
	}
	for _, b := range st.blobs {
		err = errors.Join(err, st.closeBlob(b))
	}
	if err != nil {
		s.log.Warn("cannot tidy up after a failed write", "err", err)
	}
}

func (st *stage) closeBlob(b *stagedBlob) (err error) {
	s := st.s
	if st.isCommitted && len(b.patches) > 0 {
		_, err = s.sumAgain(b.hull()) // some patches may be missing
	}
	if b.isOpen && err == nil { // or else the place stays in doubt until recovery has looked at it
		s.overwrites.end(b.blob)
	}
	if !b.isNew {
		s.unpin(&s.beingWritten, b.blob)
	}
	switch {
	case !b.hasNewFile:
	case st.isCommitted:
		s.newFiles.settle(b.file)
	default:
		s.abandonFile(b.file)
	}
	return err
}
