package main

import (
	"io"
	"time"

	"github.com/schollz/progressbar/v3"

	"osdtarget/client"
)

// progressDelay keeps a bar from flashing by for quick work.
const progressDelay = 500 * time.Millisecond

// progress is a bar on standard error, if that is a terminal. One that cannot
// be drawn is no reason to stop, so its errors are dropped.
type progress struct {
	bar *progressbar.ProgressBar // nil without a terminal, and once ended
}

// newProgress takes a total of 0 or less as unknown.
func (a *app) newProgress(title string, total int64, inBytes bool) *progress {
	if !isTerminal(a.stderr) {
		return &progress{}
	}
	if total <= 0 {
		total = -1
	}
	return &progress{progressbar.NewOptions64(total,
		progressbar.OptionSetWriter(lateWriter{a.stderr, time.Now().Add(progressDelay)}), progressbar.OptionSetDescription(title),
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
func (p *progress) Write(b []byte) (int, error) {
	p.add(int64(len(b)))
	return len(b), nil
}

func (p *progress) add(n int64) {
	if p.bar != nil {
		_ = p.bar.Add64(n)
	}
}

func (p *progress) end() {
	if p.bar != nil {
		_ = p.bar.Clear()
		p.bar = nil
	}
}

// withProgress runs a bulk command on a collection, under a bar if there is a terminal for one.
func (a *app) withProgress(title string, collection *client.Collection, do func(*client.Collection) error) error {
	if !isTerminal(a.stderr) {
		return do(collection)
	}
	p := &progress{}
	defer func() { p.end() }()
	return do(collection.WithProgress(func(done, total int64) {
		if p.bar == nil { // only the device knows the total
			p = a.newProgress(title, total, false)
		}
		_ = p.bar.Set64(done)
	}))
}
