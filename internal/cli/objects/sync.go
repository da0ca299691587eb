package objects

import (
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/tree"
)

type syncOptions struct {
	name                     string
	delete, dryRun, checksum bool
}

func SyncCommand(s *session.Session) *cobra.Command {
	var options syncOptions
	command := s.Connected(&cobra.Command{
		Use:        "sync FOLDER",
		SuggestFor: []string{"rsync", "mirror"},
		Short:      "Bring the objects of a folder up to date",
		Long: `Bring the objects of a folder up to date, and send only what has changed.

Objects are named as by put. Modes, modification times, symbolic links and empty
folders are stored too, and get restores them. A file whose size and time are as
stored counts as unchanged. If a sync is interrupted, run it again.

Whatever cannot be stored is noted and keeps its object, and the rest is stored.
The exit status is 1 if a real file was missed.`,
		Example: `  osdtarget sync runs
  osdtarget sync runs --delete --dry-run
  osdtarget sync . --name laptop/notes --checksum`,
	}, func(ctx context.Context, args []string) error { return syncFolder(ctx, s, args[0], options) })
	flags := command.Flags()
	flags.StringVarP(&options.name, "name", "n", "", "store the folder under this `NAME`")
	flags.BoolVar(&options.delete, "delete", false, "remove the objects of files that are gone from the folder")
	flags.BoolVar(&options.dryRun, "dry-run", false, "list what would be done, and change nothing")
	flags.BoolVar(&options.checksum, "checksum", false, "compare the content of files whose size and time are as stored")
	return command
}

func syncFolder(ctx context.Context, s *session.Session, path string, options syncOptions) error {
	root, err := syncRoot(path, options.name)
	if err != nil {
		return err
	}
	s.Partition = s.Partition.WithExactNames() // a folder in another Unicode form is another folder
	job := &syncJob{Session: s, syncOptions: options, root: root, skips: &skipLog{printer: &s.Printer}}
	if err := job.survey(ctx, path); err != nil {
		return err
	}
	job.decide()
	if err := job.compareContents(ctx); err != nil {
		return err
	}
	if err := job.warnOfClashes(ctx); err != nil {
		return err
	}
	if options.dryRun {
		job.reportPlan()
		return job.skips.err()
	}
	done, err := job.apply(ctx)
	if err != nil {
		return err
	}
	s.Report(done, "Sent %s (%s), updated %d, removed %d, skipped %d, unchanged %d",
		output.Count(done.Sent, "object"), output.Size(done.Bytes), done.Updated, done.Removed, done.Skipped, done.Unchanged)
	return job.skips.err()
}

// syncRoot returns what the names of a folder's objects start with.
func syncRoot(path, name string) (string, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return "", local.FileError(err)
	case tree.LiveStores{}.Hold(path):
		return "", fmt.Errorf("%s: %w", output.Quote(path), errLiveStore)
	case !info.IsDir():
		return "", fmt.Errorf("%s is not a folder; store a single file with put", output.Quote(path))
	}
	root, err := rootName(path, name, info)
	if strings.HasPrefix(root, client.UnfinishedPrefix) {
		return "", fmt.Errorf("names that start with %s are kept for puts in progress; choose another with --name", client.UnfinishedPrefix)
	}
	return root, err
}

// syncReport is what a sync did, or would do.
type syncReport struct {
	// Sent counts the objects that got data, of Bytes in all, and Updated those that got only a mode or time.
	Sent      int   `json:"sent"`
	Bytes     int64 `json:"bytes"`
	Updated   int   `json:"updated"`
	Removed   int   `json:"removed"`
	Skipped   int   `json:"skipped"`
	Unchanged int   `json:"unchanged"`
	// Changes is only for a dry run.
	Changes []syncChange `json:"changes,omitzero"`
}

type syncChange struct {
	Action string `json:"action"`
	Name   string `json:"name"`
}

// reportPlan prints the outcome of a dry run.
func (j *syncJob) reportPlan() {
	report := syncReport{
		Sent: len(j.toSend), Updated: len(j.toUpdate), Removed: len(j.toRemove), Skipped: j.skips.count, Unchanged: j.unchanged,
		Changes: []syncChange{},
	}
	for _, item := range j.toSend {
		report.Bytes += item.Size
		report.Changes = append(report.Changes, syncChange{Action: "send", Name: item.Name()})
	}
	for _, item := range j.toUpdate {
		report.Changes = append(report.Changes, syncChange{Action: "update", Name: item.Name()})
	}
	for _, entry := range j.toRemove {
		report.Changes = append(report.Changes, syncChange{Action: "remove", Name: entry.Attrs["name"].String()})
	}
	if !j.JSON {
		for _, change := range report.Changes {
			fmt.Fprintf(j.Stdout, "%-6s  %s\n", change.Action, output.Quote(change.Name))
		}
	}
	j.Report(report, "Would send %s (%s), update %d, remove %d, skip %d, leave %d unchanged",
		output.Count(report.Sent, "object"), output.Size(report.Bytes), report.Updated, report.Removed, report.Skipped, report.Unchanged)
}
