package osdcmd_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/simdisk"
	"osdtarget/internal/storage/sqlite"
	"osdtarget/objstore"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
)

// outcome is how a damaged store has kept the promise.
type outcome string

const (
	refusedToOpen outcome = "refused"
	openedWhole   outcome = "opened whole"
	gaveErrors    outcome = "MEDIUM ERROR"
	// wasAmbiguous is for a store that lost something where docs/durability.md says that it may.
	wasAmbiguous outcome = "ambiguous"
)

// trial judges a crashed or stopped store that has one damaged file.
type trial struct {
	*crashRun
	crash crash // with the damage
	harm  harm
	// mayRemove has the data files that the store removes when it has no damage.
	mayRemove []string
	// mayFail, if set, says which objects had bytes where a data file was damaged.
	mayFail func(address) bool

	// recovered is the disk once the database has recovered, and before the data has.
	recovered *simdisk.Disk
	doubts    map[address][]doubt
	err       error
}

func (t *trial) judge() (outcome, error) {
	result, err := t.judgeRuns()
	if err == nil && t.rng.IntN(4) == 0 {
		if err = t.checkRepair(); err != nil {
			err = fmt.Errorf("%s, and with a repair: %w", result, err)
		}
	}
	return result, err
}

// leftToTheUser matches the faults of an object that has lost data or rows, which only its removal would end.
var leftToTheUser = regexp.MustCompile(objstore.ErrDamaged.Error() + "|versions, which are not all|it has history for version|runs of its .* overlap")

// checkRepair requires a store that opens and takes changes, with no fault but those that the repair has left to the user.
func (t *trial) checkRepair() error {
	d, reported, left := t.crash.disk.Kill(), map[osdcmd.Fault]bool{}, 0
	err := osdcmd.CheckOn(context.Background(), d, osdcmd.CheckOptions{Repair: true}, func(f osdcmd.Fault) { reported[f] = true })
	if err != nil {
		return err
	}
	checkErr := osdcmd.CheckOn(context.Background(), d, osdcmd.CheckOptions{}, func(f osdcmd.Fault) {
		left++
		if !reported[f] || !leftToTheUser.MatchString(f.Text) {
			err = fmt.Errorf("a fault is left: %s", f.Text)
		}
	})
	if err := errors.Join(err, checkErr); err != nil {
		return err
	}
	device, err := t.open(d)
	if err != nil {
		return err
	}
	if left == 0 {
		err = checkStructure(device)
	}
	_, dumpErr := takeDamagedDump(device)
	return errors.Join(err, dumpErr, checkTakesNewObjects(device), device.Close())
}

func (t *trial) judgeRuns() (outcome, error) {
	d := t.crash.disk.Kill()
	t.recovered = t.crash.disk
	device, err := t.openWatching(d)
	if device == nil {
		return refusedToOpen, err
	}
	result, err := t.judgeContent(device)
	if err := errors.Join(err, t.close(device), t.checkRemovals(d)); err != nil {
		return result, err
	}
	if t.rng.IntN(4) == 0 {
		err = t.judgeNextRun(d)
	}
	return result, err
}

// openWatching returns no device if the store is refused, and then an error unless that was done properly.
func (t *trial) openWatching(d *simdisk.Disk) (*osdcmd.Device, error) {
	var changed atomic.Pointer[string]
	d.SetHook(func(op simdisk.Op, name string) error {
		if op == simdisk.SyncAll {
			t.recovered = d.Kill()
		} else if op != simdisk.Read && !isSync(op) {
			changed.Store(&name)
		}
		return nil
	})
	defer d.SetHook(nil)
	device, refusal := t.open(d)
	switch {
	case refusal == nil:
		return device, nil
	case isData(t.harm.file):
		return nil, fmt.Errorf("damage to data keeps the store from opening: %w", refusal)
	case changed.Load() != nil:
		return nil, fmt.Errorf("the store has changed %s and then refused to open: %w", *changed.Load(), refusal)
	// Without its log, a checkpoint that was cut short is damage to the database file.
	case !strings.Contains(refusal.Error(), strings.TrimSuffix(t.harm.file, "-wal")):
		return nil, fmt.Errorf("the refusal does not name the file: %w", refusal)
	case !strings.Contains(refusal.Error(), "check --repair"):
		return nil, fmt.Errorf("the refusal does not say what to do: %w", refusal)
	}
	return nil, nil
}

// close lets a store with a damaged database fail to close.
func (t *trial) close(device *osdcmd.Device) error {
	err := device.Close()
	meetsDamage := errors.Is(err, attrdb.ErrCorrupt) || errors.Is(err, fs.ErrNotExist)
	if meetsDamage && !isData(t.harm.file) {
		return nil
	}
	return err
}

func (t *trial) judgeContent(device *osdcmd.Device) (outcome, error) {
	found, err := takeDamagedDump(device)
	if err == nil {
		err = t.checkOnlyVictimsFail(found)
	}
	if err != nil {
		return gaveErrors, err
	}
	terms := t.termsOf(t.crash)
	if t.harm.file == sqlite.JournalName {
		terms.oldest = t.history.lastDurable(t.crash.acknowledged) // the rest was never flushed
	}
	switch {
	case t.history.judge(found, terms) != nil:
		err := t.history.judge(found, t.withAmbiguities(terms))
		return wasAmbiguous, errors.Join(err, t.err)
	case len(found.failures) > 0:
		return gaveErrors, nil
	}
	return openedWhole, nil
}

// withAmbiguities adds the damage that cannot be told from a crash.
func (t *trial) withAmbiguities(terms terms) terms {
	if t.harm.file == sqlite.JournalName && !t.crash.isKill {
		terms.oldest = t.history.lastDurable(t.crash.marked)
	}
	if isData(t.harm.file) {
		t.doubts, terms.isInDoubt = map[address][]doubt{}, t.isInDoubt
	}
	return terms
}

// isInDoubt needs both the database and the commands to say that a byte may have been under way.
func (t *trial) isInDoubt(object address, offset uint64) bool {
	doubts, ok := t.doubts[object]
	if !ok {
		var err error
		doubts, err = doubtsIn(t.recovered, object)
		t.doubts[object], t.err = doubts, errors.Join(t.err, err)
	}
	return slices.ContainsFunc(doubts, func(d doubt) bool {
		fitsCrash := t.crash.isKill == (d.change == attrdb.LastOverwrite)
		return fitsCrash && d.from <= offset && offset < d.to && t.isJustified(d.change, object, offset)
	})
}

func (t *trial) isJustified(change attrdb.Change, object address, offset uint64) bool {
	h := t.history
	return slices.ContainsFunc(h.unflushedWrites(object, t.crash.acknowledged), func(j int) bool {
		hadFUA := h[j].FUA && j <= t.crash.acknowledged
		switch change {
		case attrdb.Opening: // which FUA may leave open, and a refused write too
			return true
		case attrdb.LastOverwrite:
			return h[j].good && !hadFUA
		}
		return h[j].good && !hadFUA && h.mayHaveWritten(j, object, offset)
	})
}

func (t *trial) checkOnlyVictimsFail(found *dump) error {
	if !isData(t.harm.file) || len(found.failures) == 0 {
		return nil
	}
	if t.mayFail == nil {
		victims, err := victimsOf(t.harm, t.recovered)
		if err != nil {
			return err
		}
		t.mayFail = func(object address) bool { return slices.Contains(victims, object) }
	}
	for _, f := range found.failures {
		if !t.mayFail(f.object) {
			return fmt.Errorf("damage to other objects fails %w", f.err)
		}
	}
	return nil
}

func (t *trial) checkRemovals(after *simdisk.Disk) error {
	for _, name := range removedData(t.crash.disk, after) {
		if !slices.Contains(t.mayRemove, name) && !hasEndAside(t.crash.disk, after, name) {
			return fmt.Errorf("%w: %s was deleted on a guess", errSilentLoss, name)
		}
	}
	return nil
}

// hasEndAside reports whether the end of a file was saved under another name, as that of a pack is if no transaction has recorded it.
func hasEndAside(before, after *simdisk.Disk, name string) bool {
	size := sizeOf(before, name)
	return slices.ContainsFunc(after.Files(), func(f simdisk.FileInfo) bool {
		isCandidate := sizeOf(before, f.Name) < 0 && strings.HasPrefix(f.Name, disk.AsideFolder+"/data/") && f.Size < size
		return isCandidate && bytes.Equal(readFile(after, f.Name, disk.Range{Length: f.Size}),
			readFile(before, name, disk.Range{Offset: size - f.Size, Length: f.Size}))
	})
}

// removedData lists the data files that had bytes, and are neither there nor set aside.
func removedData(before, after *simdisk.Disk) (names []string) {
	for _, f := range before.Files() {
		isGone := sizeOf(after, f.Name) < 0 && sizeOf(after, disk.AsideFolder+"/"+f.Name) < 0
		if isData(f.Name) && f.Size > 0 && isGone {
			names = append(names, f.Name)
		}
	}
	return names
}

// judgeNextRun shows that neither a restart nor the work in the background hides the damage or spreads it.
func (t *trial) judgeNextRun(d *simdisk.Disk) error {
	recovered := t.recovered
	device, err := t.openWatching(d)
	if device == nil {
		return err
	}
	t.recovered = recovered
	time.Sleep(settleTime + markTime)
	_, err = t.judgeContent(device)
	if err == nil && isData(t.harm.file) {
		err = checkTakesNewObjects(device)
	}
	if err := errors.Join(err, t.close(device)); err != nil {
		return fmt.Errorf("in the next run: %w", err)
	}
	return nil
}

// checkTakesNewObjects writes one to a pack and one to a file of its own. A quota may refuse them.
func checkTakesNewObjects(device *osdcmd.Device) error {
	const partition = 0x7777_0000
	requests := []wire.Request{on(wire.CreatePartition, 0), writing(0, 0, "small"), writing(0, packedLen, "large"), on(wire.FlushPartition, 0)}
	requests[1].Action, requests[2].Action = wire.CreateAndWrite, wire.CreateAndWrite
	for _, request := range requests {
		if _, err := execute(device, in(partition, request), nil); isMediumError(err) {
			return fmt.Errorf("damage to other objects fails %v: %w", request.Action, err)
		}
	}
	return nil
}
