package disk

import (
	"math"
	"strings"
	"sync"
	"time"
)

// shortestSleep is about what a sleep can be trusted with. Shorter waits add up until they come to it.
const shortestSleep = time.Millisecond

// Spindle makes the files in one folder of fsys take as long as on a disk with one arm. It serves reads and writes one at a time,
// in order, at rate bytes a second. Each takes a seek first, unless it starts where the one before it ended.
func Spindle(fsys FS, folder string, rate int64, seek time.Duration) FS {
	return &spindle{FS: fsys, prefix: folder + "/", rate: float64(rate), seek: seek}
}

type spindle struct {
	FS
	prefix string
	rate   float64
	seek   time.Duration

	mu sync.Mutex
	// The arm is at offset in file once it is free, at freeAt.
	file   string
	offset int64
	freeAt time.Time
}

func (s *spindle) Open(name string) (File, error) { return s.slowed(name, s.FS.Open) }

func (s *spindle) Create(name string) (File, error) { return s.slowed(name, s.FS.Create) }

func (s *spindle) CreateIn(name string, p Placement) (File, error) {
	return s.slowed(name, func(name string) (File, error) { return s.FS.CreateIn(name, p) })
}

// FillLen keeps each write in one piece, so that no other can come between its parts.
func (s *spindle) FillLen() int { return math.MaxInt32 }

func (s *spindle) slowed(name string, open func(string) (File, error)) (File, error) {
	file, err := open(name)
	if err != nil || !strings.HasPrefix(name, s.prefix) {
		return file, err
	}
	return spindleFile{File: file, spindle: s, name: name}, nil
}

// enqueue returns when a transfer will be over.
func (s *spindle) enqueue(file string, offset int64, length int) time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	cost := time.Duration(float64(length) / s.rate * float64(time.Second))
	if file != s.file || offset != s.offset {
		cost += s.seek
	}
	if now := time.Now(); s.freeAt.Before(now) {
		s.freeAt = now
	}
	s.file, s.offset, s.freeAt = file, offset+int64(length), s.freeAt.Add(cost)
	return s.freeAt
}

func sleepUntil(end time.Time) {
	if wait := time.Until(end); wait >= shortestSleep {
		time.Sleep(wait)
	}
}

// spindleFile does the real transfer during the time of the modelled one.
type spindleFile struct {
	File
	spindle *spindle
	name    string
}

func (f spindleFile) ReadAt(p []byte, offset int64) (int, error) {
	defer sleepUntil(f.spindle.enqueue(f.name, offset, len(p)))
	return f.File.ReadAt(p, offset)
}

func (f spindleFile) WriteAt(p []byte, offset int64) (int, error) {
	defer sleepUntil(f.spindle.enqueue(f.name, offset, len(p)))
	return f.File.WriteAt(p, offset)
}
