package save

import (
	"fmt"
	"sync"

	"osdtarget/internal/cli/output"
)

// maxNotes is how many notes of one kind are shown.
const maxNotes = 100

// Notes keeps the first remarks of one kind, and counts them all. It is safe for concurrent use.
type Notes struct {
	mu    sync.Mutex
	first []string
	count int
}

// Add formats a note as [fmt.Sprintf] does.
func (n *Notes) Add(format string, args ...any) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.count++
	if n.count <= maxNotes {
		n.first = append(n.first, fmt.Sprintf(format, args...))
	}
}

// Count returns how many notes have been added.
func (n *Notes) Count() int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.count
}

// Lines returns the notes that were kept, and then how many were not.
func (n *Notes) Lines() (lines []string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, note := range n.first {
		lines = append(lines, output.Escape(note))
	}
	if n.count > maxNotes {
		lines = append(lines, fmt.Sprintf("and %d more", n.count-maxNotes))
	}
	return lines
}
