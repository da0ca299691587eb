package bench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

const (
	partCopy   Part = "copy"
	partSync   Part = "sync"
	partRoom   Part = "room"
	partRead   Part = "read"
	partMemory Part = "memory"
)

// filesBench is a tree of small files, in the folder source.
type filesBench struct {
	*session
	source string
	// files is their numbers, in order.
	files []int
}

func runFiles(ctx context.Context, s *session) error {
	if s.wants(partCopy, partSync, partRoom, partRead) {
		if err := s.smallFiles(ctx); err != nil {
			return err
		}
	}
	if s.wants(partMemory) {
		return s.memoryOfPut(ctx)
	}
	return nil
}

func (s *session) smallFiles(ctx context.Context) error {
	b := filesBench{session: s, source: filepath.Join(s.scratch, "source")}
	for i := range s.scale(100_000, 100) {
		b.files = append(b.files, i)
	}
	if err := makeTree(ctx, b.source, len(b.files), writeFile); err != nil {
		return err
	}
	// The first read of a file also sets its time of access, which no case should pay for.
	if err := checkTree(b.source, b.files); err != nil {
		return err
	}
	for _, experiment := range []struct {
		part Part
		run  func(context.Context) error
	}{
		{part: partCopy, run: b.copies}, {part: partSync, run: b.unchangedSync},
		{part: partRoom, run: b.room}, {part: partRead, run: b.randomReads},
	} {
		if !s.wants(experiment.part) {
			continue
		}
		if err := experiment.run(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (b filesBench) tree() string { return filepath.Join(b.source, treeName) }

func (b filesBench) title() string {
	return humanize.Comma(int64(len(b.files))) + " files of 1 KiB"
}

// copies times the command line against cp and rm. Each round has its own folders and store, and all
// copying comes before all removing, because a file system can be slow to make files just after removals.
func (b filesBench) copies(ctx context.Context) error {
	b.note("Both sides find their files in the page cache, and start after a sync. Each copy ends with a sync, which is timed. " +
		"Neither removal is synced, and the room that the target reclaims afterwards is not timed.")
	b.note("Each command has a target process that has just started. That of a put has an empty store.")
	const cp, rm = "cp -r, sync", "rm -r"
	copying := []rival{
		{name: cp},
		{name: "osdtarget put, sync", baseline: cp, target: 1 / 1.5},
		{name: "osdtarget get, sync", baseline: cp, target: 1 / 2.0},
	}
	removing := []rival{{name: rm}, {name: "osdtarget rm -r", baseline: rm, target: 1 / 2.0}}
	if err := b.inRounds(ctx, "Copying "+b.title(), copying, b.copyOnce); err != nil {
		return err
	}
	return b.inRounds(ctx, "Removing "+b.title(), removing, b.removeOnce)
}

// inRounds makes a table from rounds that each time all the cases, in the round's folder.
func (s *session) inRounds(ctx context.Context, title string, cases []rival, round func(ctx context.Context, dir string, rows []Row) error) error {
	table := Table{Title: title}
	for _, r := range cases {
		table.Rows = append(table.Rows, Row{Case: r.name})
	}
	for i := range max(1, s.Repeat) {
		if err := round(ctx, filepath.Join(s.scratch, fmt.Sprint("round-", i)), table.Rows); err != nil {
			return fmt.Errorf("%s: %w", title, err)
		}
	}
	return s.publish(table, cases)
}

// timeCommands adds to a row how long some command lines take, on a disk with nothing else to do.
func timeCommands(ctx context.Context, row *Row, lines ...[]string) error {
	if _, err := output(ctx, syncLine); err != nil {
		return err
	}
	started := time.Now()
	for _, line := range lines {
		if _, err := output(ctx, line); err != nil {
			return err
		}
	}
	row.addSample(time.Since(started).Seconds())
	return nil
}

var syncLine = []string{"sync"}

func (b filesBench) copyOnce(ctx context.Context, dir string, rows []Row) error {
	copied, store, fetched := filepath.Join(dir, "copied"), filepath.Join(dir, "store"), filepath.Join(dir, "fetched")
	if err := os.MkdirAll(copied, 0o777); err != nil {
		return err
	}
	if err := timeCommands(ctx, &rows[0], []string{"cp", "-r", b.tree(), copied}, syncLine); err != nil {
		return err
	}
	err := withProgram(ctx, b.Program, store, func(target served) error {
		return timeCommands(ctx, &rows[1], target.line("put", b.tree()), syncLine)
	})
	if err != nil {
		return err
	}
	err = withProgram(ctx, b.Program, store, func(target served) error {
		return timeCommands(ctx, &rows[2], target.line("get", treeName, "--output", fetched), syncLine)
	})
	if err != nil {
		return err
	}
	return errors.Join(checkTree(copied, b.files), checkTree(fetched, b.files))
}

func (b filesBench) removeOnce(ctx context.Context, dir string, rows []Row) error {
	copied, store := filepath.Join(dir, "copied"), filepath.Join(dir, "store")
	if err := timeCommands(ctx, &rows[0], []string{"rm", "-r", filepath.Join(copied, treeName)}); err != nil {
		return err
	}
	if err := checkTree(copied, nil); err != nil {
		return err
	}
	return withProgram(ctx, b.Program, store, func(target served) error {
		if err := timeCommands(ctx, &rows[1], target.line("rm", "-r", treeName)); err != nil {
			return err
		}
		return target.expectObjects(ctx, 0)
	})
}

func (t served) expectObjects(ctx context.Context, count int) error {
	printed, err := output(ctx, t.line("ls", "--count"))
	if err != nil {
		return err
	}
	return expect("the number of objects", strings.TrimSpace(printed), fmt.Sprint(count))
}

// room measures a store that holds the tree, and then a tenth of it.
func (b filesBench) room(ctx context.Context) error {
	b.note("Room is the allocated blocks of the whole store, reserves included, while it is served and once the target is idle.")
	store, fetched := filepath.Join(b.scratch, "room-store"), filepath.Join(b.scratch, "room-fetched")
	shuffled := rand.New(rand.NewPCG(1, 2)).Perm(len(b.files))
	kept, removed := shuffled[:len(shuffled)/10], shuffled[len(shuffled)/10:]
	return withProgram(ctx, b.Program, store, func(target served) error {
		if _, err := output(ctx, target.line("put", b.tree())); err != nil {
			return err
		}
		if err := b.noteRoom(ctx, target, "room for "+b.title(), len(b.files), 1.6); err != nil {
			return err
		}
		const namesPerLine = 10_000
		for some := range slices.Chunk(removed, namesPerLine) {
			line := target.line("rm")
			for _, i := range some {
				line = append(line, filePath(i))
			}
			if _, err := output(ctx, line); err != nil {
				return err
			}
		}
		if err := b.noteRoom(ctx, target, "room after removing nine in ten at random", len(kept), 3); err != nil {
			return err
		}
		if _, err := output(ctx, target.line("get", treeName, "--output", fetched)); err != nil {
			return err
		}
		return checkTree(fetched, kept)
	})
}

func (b filesBench) noteRoom(ctx context.Context, target served, name string, files int, allowed float64) error {
	if err := target.expectObjects(ctx, files); err != nil {
		return err
	}
	if _, err := b.awaitIdle(ctx, target); err != nil {
		return err
	}
	used, err := diskUsage(target.dir)
	name = fmt.Sprintf("%s (%s), over their bytes", name, humanize.IBytes(uint64(used)))
	b.figure(Figure{Name: name, Value: float64(used) / float64(files*fileLen), Unit: "times", AtMost: allowed})
	return err
}

// memoryOfPut measures the client and the target through one put of very many files.
func (s *session) memoryOfPut(ctx context.Context) error {
	s.note("For the put that measures memory, the files of every folder are hard links to those of the first.")
	count, source := s.scale(1_000_000, filesPerFolder+10), filepath.Join(s.scratch, "linked")
	err := makeTree(ctx, source, count, func(path string, i int) error {
		if i < filesPerFolder {
			return writeFile(path, i)
		}
		return os.Link(filepath.Join(source, filePath(i%filesPerFolder)), path)
	})
	if err != nil {
		return err
	}
	return withProgram(ctx, s.Program, filepath.Join(s.scratch, "memory-store"), func(target served) error {
		peak, err := peakMemoryOf(ctx, target.line("put", filepath.Join(source, treeName)))
		if err != nil {
			return err
		}
		during := fmt.Sprintf(" peak memory in a put of %s files", humanize.Comma(int64(count)))
		s.notePeakMemory("the client's"+during, peak)
		s.notePeakMemory("the target's"+during, peakMemory(target.process))
		last, err := output(ctx, target.line("get", filePath(count-1), "--output", "-"))
		if err != nil {
			return err
		}
		return errors.Join(checkEnds([]byte(last), (count-1)%filesPerFolder), target.expectObjects(ctx, count))
	})
}
