package progress

import (
	"io"
	"time"

	"github.com/schollz/progressbar/v3"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
)

// progressDelay keeps a bar from flashing by for quick work.
const progressDelay = 500 * time.Millisecond

// Bar is a bar on standard error, if that is a terminal. One that cannot
// be drawn is no reason to stop, so its errors are dropped.
type Bar struct {
	bar *progressbar.ProgressBar // nil without a terminal, and once ended
}

// New takes a total of 0 or less as unknown.
func New(stderr io.Writer, title string, total int64, inBytes bool) *Bar {
	if !output.IsTerminal(stderr) {
		return &Bar{}
	}
	if total <= 0 {
		total = -1
	}
	return &Bar{bar: progressbar.NewOptions64(total,
		progressbar.OptionSetWriter(lateWriter{to: stderr, from: time.Now().Add(progressDelay)}), progressbar.OptionSetDescription(title),
		progressbar.OptionShowBytes(inBytes), progressbar.OptionUseIECUnits(true), progressbar.OptionShowCount(),
		progressbar.OptionSetWidth(20), progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionSetSpinnerChangeInterval(0), progressbar.OptionClearOnFinish())}
}

// lateWriter drops what is written before its time.
type lateWriter struct {
	to   io.Writer
	from time.Time
}

func (w lateWriter) Write(p []byte) (int, error) {
	if time.Now().Before(w.from) {
		return len(p), nil
	}
	return w.to.Write(p)
}

// Write counts bytes, for io.TeeReader and io.MultiWriter.
func (p *Bar) Write(b []byte) (int, error) {
	p.Add(int64(len(b)))
	return len(b), nil
}

func (p *Bar) Add(n int64) {
	if p.bar != nil {
		_ = p.bar.Add64(n)
	}
}

func (p *Bar) End() {
	if p.bar != nil {
		_ = p.bar.Clear()
		p.bar = nil
	}
}

// During runs a bulk command on a collection, under a bar if there is a terminal for one.
func During(stderr io.Writer, title string, collection *client.Collection, do func(*client.Collection) error) error {
	if !output.IsTerminal(stderr) {
		return do(collection)
	}
	p := &Bar{}
	defer func() { p.End() }()
	return do(collection.WithProgress(func(done, total int64) {
		if p.bar == nil { // only the device knows the total
			p = New(stderr, title, total, false)
		}
		_ = p.bar.Set64(done)
	}))
}
