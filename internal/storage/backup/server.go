package backup

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// Frozen is a moment that a store holds still.
type Frozen struct {
	Moment
	// ThawDatabase lets the database's file change again, and Thaw everything.
	ThawDatabase, Thaw func()
}

// Server is a target's side. It serves one backup at a time.
type Server struct {
	file    *os.File
	freeze  func(context.Context) (*Frozen, error)
	log     *slog.Logger
	stop    context.CancelFunc
	polling sync.WaitGroup

	// The latest backup: what it last asked and when, what it was told, and what is held for it, if anything.
	request request
	heardAt time.Time
	answer  answer
	held    *Frozen
}

// Serve answers backups of the store in a folder, which the caller has locked, until Close.
func Serve(folder *os.Root, freeze func(context.Context) (*Frozen, error), log *slog.Logger) (*Server, error) {
	file, err := folder.OpenFile(FileName, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	// This wipes what an earlier target answered, and takes the room that a full disk would refuse later.
	if _, err := file.WriteAt(make([]byte, fileLen), 0); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	ctx, stop := context.WithCancel(context.Background())
	s := &Server{file: file, freeze: freeze, log: log, stop: stop}
	s.polling.Go(func() { s.run(ctx) })
	return s, nil
}

// Close thaws the store, and fails a backup that is under way.
func (s *Server) Close() error {
	s.stop()
	s.polling.Wait()
	return s.file.Close()
}

func (s *Server) run(ctx context.Context) {
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			s.poll(ctx)
		case <-ctx.Done():
			s.abandon("the target was stopped")
			return
		}
	}
}

func (s *Server) poll(ctx context.Context) {
	latest, ok := requestSlot.read(s.file)
	if ok && latest != s.request {
		isNew := latest.Token != s.request.Token
		s.request, s.heardAt = latest, time.Now()
		if isNew {
			s.begin(ctx)
		} else if s.held != nil {
			s.advance()
		}
	}
	switch {
	case s.held == nil:
	case !isHeld(s.file, unix.LOCK_SH):
		s.abandon("the backup's process has gone")
	case time.Since(s.heardAt) > silenceTimeout:
		s.abandon(fmt.Sprintf("the backup's process stood still for %v", silenceTimeout))
	}
}

func (s *Server) begin(ctx context.Context) {
	s.abandon("the backup's process has gone")
	s.answer = answer{Token: s.request.Token, Nonce: rand.Text()}
	if s.request.Phase != frozen {
		s.refuse("the target was restarted")
		return
	}
	s.tell(freezing)
	ctx, cancel := context.WithTimeout(ctx, freezeTimeout)
	defer cancel()
	held, err := s.freeze(ctx)
	if err != nil {
		s.refuse(fmt.Sprintf("the target cannot hold its store still: %v", err))
		return
	}
	s.log.Info("a backup has begun")
	s.held, s.answer.Moment, s.heardAt = held, held.Moment, time.Now()
	s.tell(frozen)
}

func (s *Server) advance() {
	switch next := s.request.Phase; {
	case next == dataOnly && s.answer.Phase == frozen:
		s.held.ThawDatabase()
		s.tell(dataOnly)
	case next == done:
		s.thaw()
		s.log.Info("a backup has copied its moment")
		s.tell(done)
	}
}

func (s *Server) thaw() {
	s.held.Thaw()
	s.held = nil
}

// abandon ends the backup that is under way, if there is one.
func (s *Server) abandon(reason string) {
	if s.held != nil {
		s.thaw()
		s.refuse(reason)
	}
}

func (s *Server) refuse(reason string) {
	s.log.Warn("a backup has failed", "reason", reason)
	s.answer.Refusal = reason
	s.tell(s.answer.Phase)
}

func (s *Server) tell(reached phase) {
	s.answer.Phase = reached
	if err := answerSlot.write(s.file, s.answer); err != nil {
		s.log.Warn("cannot answer a backup", "err", err)
	}
}
