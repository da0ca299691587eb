package objects

import (
	"fmt"
	"sync"

	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/tree"
)

// skipLog notes the entries that a put or sync leaves out. It is safe for concurrent use.
type skipLog struct {
	printer *output.Printer

	mu sync.Mutex
	// count is how many were skipped, and missed how many of those were real files or folders.
	count, missed int
}

func (l *skipLog) add(path string, reason error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.count++
	if tree.IsLoss(reason) {
		l.missed++
	}
	l.printer.Note("osdtarget: skipping %s: %s", output.Quote(path), output.Escape(reason.Error()))
}

// err fails the command, once all else is done, if something real was missed.
func (l *skipLog) err() error {
	if l.missed == 0 {
		return nil
	}
	return fmt.Errorf("missed %d of the files and folders, as noted above", l.missed)
}
