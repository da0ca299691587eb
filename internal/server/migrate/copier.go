package migrate

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync"

	"osdtarget/internal/schedule/parallel"
	"osdtarget/internal/storage/disk"
	"osdtarget/osdcmd"
)

const filesAtOnce = 8

// copier is one copy under way.
type copier struct {
	from, to   disk.FS
	placements map[string]disk.Placement // by file name
	// filesMayVanish is set while a target removes files. Those were no part of its moment, as the check will confirm.
	filesMayVanish bool

	mu       sync.Mutex // guards the rest
	observer Observer
	result   Result
	total    int64
	// lost has the ranges of each file that could not be read, and are holes in the copy.
	lost map[string][]disk.Range
}

func (c *copier) report(fault osdcmd.Fault) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.result.Faults++
	if c.observer.Fault != nil {
		c.observer.Fault(fault)
	}
}

func (c *copier) reportAll(faults []osdcmd.Fault) {
	for _, fault := range faults {
		c.report(fault)
	}
}

func (c *copier) progress(bytes int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.result.Bytes += bytes
	c.total = max(c.total, c.result.Bytes) // a served store's files grow
	if c.observer.Copying != nil {
		c.observer.Copying(uint64(c.result.Bytes), uint64(c.total))
	}
}

// copied notes that a file is there, but for some ranges.
func (c *copier) copied(name string, lost []disk.Range) {
	for _, r := range lost {
		c.report(osdcmd.Fault{Text: fmt.Sprintf("%s: %d bytes at %d could not be read, and are zeros in the copy", name, r.Length, r.Offset)})
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.result.Files++
	if len(lost) > 0 {
		c.lost[name] = lost
	}
}

// eachFile works on some files at a time, and stops at the first error.
func eachFile(ctx context.Context, names []string, do func(ctx context.Context, name string) error) error {
	err := parallel.Slice(ctx, filesAtOnce, names, do)
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

func (c *copier) copyFiles(ctx context.Context, names []string) error {
	if err := eachFile(ctx, names, c.measure); err != nil {
		return err
	}
	return eachFile(ctx, names, c.copyFile)
}

// measure adds a file's bytes to the total. Whatever is wrong with the file is for copyFile to find.
func (c *copier) measure(_ context.Context, name string) error {
	file, err := c.from.Open(name)
	if err != nil {
		return nil
	}
	ranges, _ := file.Data()
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, r := range ranges {
		c.total += r.Length
	}
	return file.Close()
}

func (c *copier) copyFile(ctx context.Context, name string) (err error) {
	source, err := c.from.Open(name)
	if err != nil {
		return c.skip(name, err)
	}
	defer func() { err = errors.Join(err, source.Close()) }()
	target, err := c.to.CreateIn(name, c.placements[name])
	if err != nil {
		return err
	}
	lost, err := disk.Copy(ctx, target, source, c.progress)
	if closeErr := target.Close(); closeErr != nil {
		return closeErr
	}
	if err == nil {
		c.copied(name, lost)
		return nil
	}
	if _, sourceErr := source.Size(); sourceErr != nil {
		return errors.Join(c.skip(name, sourceErr), c.to.Remove(name))
	}
	return err
}

// skip leaves out a file that the source has lost. It returns the cause if that is anything else.
func (c *copier) skip(name string, cause error) error {
	if !disk.IsUnreadable(cause) {
		return cause
	}
	if vanished := c.filesMayVanish && errors.Is(cause, fs.ErrNotExist); !vanished {
		c.report(osdcmd.Fault{Text: fmt.Sprintf("%s could not be read, and is not in the copy: %v", name, cause)})
	}
	return nil
}

// write adds a file that the source does not have in this form.
func (c *copier) write(name string, content []byte) error {
	file, err := c.to.Create(name)
	if err != nil {
		return err
	}
	_, err = file.WriteAt(content, 0)
	c.copied(name, nil)
	return errors.Join(err, file.Close())
}
