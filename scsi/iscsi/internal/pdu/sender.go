package pdu

import (
	"io"
	"math"
	"net"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"osdtarget/internal/memory/budget"
)

const (
	// batchBytes ends a write early, so that a buffer is not held while megabytes
	// of later PDUs go out.
	batchBytes = 256 << 10
	// batchPieces does the same for the pieces of PDUs that are cut.
	batchPieces = 32
	// flushBytes is as much data as surely fits an empty socket buffer.
	flushBytes = 8 << 10
)

var zeros [3]byte

// PDU is one PDU to send. The sender fills in the header's lengths.
type PDU struct {
	Header Header
	AHS    []byte
	Data   []byte
	Cut    Cut
	// Claim is released once this PDU has been written or dropped.
	Claim *budget.Claim

	digests            Digests
	headerSum, dataSum [digestLen]byte
}

// appendParts adds the PDU's bytes to a vector, as slices that point into p.
func (p *PDU) appendParts(vector net.Buffers) net.Buffers {
	p.Header.setLengths(len(p.AHS), len(p.Data))
	vector = append(vector, p.Header[:])
	if len(p.AHS) > 0 {
		vector = append(vector, p.AHS)
	}
	if p.digests.Header {
		p.headerSum = digest(p.Header[:], p.AHS)
		vector = append(vector, p.headerSum[:])
	}
	if len(p.Data) == 0 {
		return vector
	}
	vector = append(vector, p.Data)
	pad := zeros[:padding(len(p.Data))]
	if len(pad) > 0 {
		vector = append(vector, pad)
	}
	if p.digests.Data {
		p.dataSum = digest(p.Data, pad)
		vector = append(vector, p.dataSum[:])
	}
	return vector
}

// A transfer may be cut into any number of PDUs, so they say nothing of how far behind a peer is.
func (p *PDU) countsAsBacklog() bool {
	op := p.Header.Opcode()
	return op != DataOut && (op != DataIn || p.Header.Has(HasStatus))
}

// Mark is a place in the stream: the number of PDUs up to there.
type Mark uint64

// Sender writes the PDUs of many goroutines in order, as many as are ready in
// one vectored write, without copying their data.
//
// Queue never blocks, so it can be called under the lock that hands out
// sequence numbers. Kick or Flush must follow it.
type Sender struct {
	wake    chan struct{}
	backlog atomic.Int64
	sent    atomic.Int64

	mu              sync.Mutex
	queue           []PDU
	queueBytes      int
	queued, written Mark
	waiters         []waiter
	closed          bool
	dropped         []*budget.Claim // of PDUs that came too late
	digests         Digests

	writing        sync.Mutex
	w              io.Writer
	err            error
	spare, pieces  []PDU
	vector, unsent net.Buffers
}

type waiter struct {
	mark    Mark
	reached chan struct{}
}

// NewSender returns a sender that writes to w.
func NewSender(w io.Writer) *Sender {
	return &Sender{w: w, wake: make(chan struct{}, 1)}
}

// UseDigests applies to the PDUs that are queued from now on.
func (s *Sender) UseDigests(d Digests) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.digests = d
}

// Queue adds a PDU, or drops it if the sender is closed. Its slices must stay
// as they are until the returned mark has been reached.
func (s *Sender) Queue(p PDU) Mark {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		s.dropped = append(s.dropped, p.Claim)
		s.releaseDroppedLocked()
		return s.queued
	}
	p.digests = s.digests
	s.queue = append(s.queue, p)
	s.queueBytes += len(p.Data)
	s.queued++
	if p.countsAsBacklog() {
		s.backlog.Add(1)
	}
	return s.queued
}

// releaseDroppedLocked waits for the queue to empty, since a claim may also own the data of earlier PDUs.
func (s *Sender) releaseDroppedLocked() {
	if s.written == s.queued {
		for _, claim := range s.dropped {
			claim.Release()
		}
		s.dropped = nil
	}
}

// Kick has the goroutine in Run write what is queued.
func (s *Sender) Kick() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// Flush is a quicker Kick for a connection that is otherwise idle. It writes in
// the calling goroutine, unless there is so much that the write could block.
func (s *Sender) Flush() {
	if !s.writing.TryLock() {
		s.Kick()
		return
	}
	defer s.writing.Unlock()
	s.writeQueue(flushBytes)
}

// Close takes no more PDUs. Run returns once those in the queue are written.
func (s *Sender) Close() {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	s.Kick()
}

// Run answers Kick until the sender is closed or a write fails.
func (s *Sender) Run() error {
	for {
		<-s.wake
		runtime.Gosched() // goroutines that are ready to run get their PDUs into this write
		s.writing.Lock()
		last, err := s.writeQueue(math.MaxInt), s.err
		s.writing.Unlock()
		if last {
			return err
		}
	}
}

// Backlog counts the PDUs that wait to be written, leaving out mere data.
func (s *Sender) Backlog() int { return int(s.backlog.Load()) }

// Sent counts the bytes of the writes that have ended.
func (s *Sender) Sent() int64 { return s.sent.Load() }

// Written returns how far the sender has got.
func (s *Sender) Written() Mark {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.written
}

// Pending returns nil if the sender is done with every PDU up to mark, having
// written it or failed. Otherwise it returns a channel that closes when it is.
func (s *Sender) Pending(mark Mark) <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if mark <= s.written {
		return nil
	}
	reached := make(chan struct{})
	s.waiters = append(s.waiters, waiter{mark, reached})
	return reached
}

// writeQueue empties the queue and reports whether nothing can follow. More
// than limit bytes of data are left to Run.
func (s *Sender) writeQueue(limit int) (last bool) {
	s.mu.Lock()
	if s.queueBytes > limit {
		s.mu.Unlock()
		s.Kick()
		return false
	}
	taken, last := s.queue, s.closed
	s.queue, s.queueBytes = s.spare, 0
	s.mu.Unlock()
	for rest := taken; len(rest) > 0; {
		n := s.writeBatch(rest)
		s.release(rest[:n])
		rest = rest[n:]
	}
	clear(taken)
	s.spare = taken[:0]
	return last
}

// writeBatch writes the first of pdus and returns how many are done, which may be none.
func (s *Sender) writeBatch(pdus []PDU) (n int) {
	if s.err != nil {
		return len(pdus)
	}
	s.vector, s.pieces = s.vector[:0], s.pieces[:0]
	for size := 0; n < len(pdus) && size < batchBytes && len(s.pieces) < batchPieces; {
		p := &pdus[n]
		if length := p.firstPiece(); length < len(p.Data) {
			s.pieces = append(s.pieces, p.cutOff(length))
			p = &s.pieces[len(s.pieces)-1]
		} else {
			n++
		}
		s.vector = p.appendParts(s.vector)
		size += len(p.Header) + len(p.AHS) + len(p.Data)
	}
	s.unsent = s.vector // WriteTo uses up its receiver
	sent, err := s.unsent.WriteTo(s.w)
	s.sent.Add(sent)
	// No pointer may outlast its buffer, whose address the heap could take over.
	clear(s.vector)
	clear(s.pieces)
	s.err = err
	if err != nil {
		s.Close()
	}
	return n
}

func (s *Sender) release(pdus []PDU) {
	for i := range pdus {
		pdus[i].Data = nil
		pdus[i].Claim.Release()
		if pdus[i].countsAsBacklog() {
			s.backlog.Add(-1)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.written += Mark(len(pdus))
	s.releaseDroppedLocked()
	s.waiters = slices.DeleteFunc(s.waiters, func(w waiter) bool {
		if w.mark <= s.written {
			close(w.reached)
		}
		return w.mark <= s.written
	})
}
