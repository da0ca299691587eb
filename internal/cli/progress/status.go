package progress

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"sync"

	"osdtarget/internal/cli/output"
)

// statusLine is standard error while a store is checked or copied: a bar, with notes above it.
type statusLine struct {
	stderr io.Writer

	mu       sync.Mutex
	title    string
	total    uint64
	progress *Bar // nil while there is none
}

// NewStatusLine returns a line with nothing on it yet.
func NewStatusLine(stderr io.Writer) *statusLine { return &statusLine{stderr: stderr} }

// Bar returns a function that shows how many bytes of one stage are done.
func (s *statusLine) Bar(title string) func(done, total uint64) {
	return func(done, total uint64) {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.progress == nil || s.title != title {
			s.clearLocked()
			s.title, s.total, s.progress = title, total, New(s.stderr, title, int64(total), true)
		}
		bar := s.progress.bar
		if bar == nil {
			return
		}
		if total != s.total {
			s.total = total
			bar.ChangeMax64(int64(total))
		}
		if done < total { // a bar that has been full shows nothing more, and the total may yet grow
			_ = bar.Set64(int64(done))
		}
	}
}

func (s *statusLine) Clear() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.clearLocked()
}

func (s *statusLine) clearLocked() {
	if s.progress != nil {
		s.progress.End()
		s.progress = nil
	}
}

func (s *statusLine) Note(text string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.clearLocked()
	fmt.Fprintln(s.stderr, output.Escape(text))
}

// Notes returns a log whose warnings and errors become notes.
func (s *statusLine) Notes(prefix string) *slog.Logger {
	return slog.New(noteHandler{status: s, prefix: prefix})
}

type noteHandler struct {
	status *statusLine
	prefix string
	attrs  []slog.Attr
}

func (h noteHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn
}

func (h noteHandler) Handle(_ context.Context, r slog.Record) error {
	text := h.prefix + r.Message
	r.AddAttrs(h.attrs...)
	for attr := range r.Attrs {
		text += "; " + attr.String()
	}
	h.status.Note(text)
	return nil
}

func (h noteHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	h.attrs = slices.Concat(h.attrs, attrs)
	return h
}

func (h noteHandler) WithGroup(string) slog.Handler { return h }
