package bench

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
)

// unchangedSync times a sync that has nothing to send against rsync that has nothing to copy.
func (b filesBench) unchangedSync(ctx context.Context) error {
	if _, err := exec.LookPath("rsync"); err != nil {
		b.note("The sync of unchanged files is left out, since rsync is not installed.")
		return nil
	}
	b.note("Before the syncs are timed, each side has copied the tree once. Their target keeps running.")
	const rsync = "rsync -a"
	cases := []rival{{name: rsync}, {name: "osdtarget sync", baseline: rsync, target: 1 / 2.0}}
	mirror := filepath.Join(b.scratch, "mirror")
	return withProgram(ctx, b.Program, filepath.Join(b.scratch, "sync-store"), func(target served) error {
		lines := [][]string{{"rsync", "-a", b.tree(), mirror}, target.line("sync", b.tree())}
		for _, line := range lines {
			if _, err := output(ctx, line); err != nil {
				return err
			}
		}
		if _, err := b.awaitIdle(ctx, target); err != nil {
			return err
		}
		err := b.inRounds(ctx, "Syncing "+b.title()+", all unchanged", cases, func(ctx context.Context, _ string, rows []Row) error {
			for i, line := range lines {
				if err := timeCommands(ctx, &rows[i], line); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
		printed, err := output(ctx, target.line("sync", b.tree()))
		if err != nil {
			return err
		}
		if !strings.HasPrefix(printed, "Sent 0 objects (0 B), updated 0,") {
			return fmt.Errorf("a sync of unchanged files had work to do: %s", printed)
		}
		return checkTree(mirror, b.files)
	})
}
