package admin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/progress"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
	"osdtarget/internal/server/daemon"
)

type demoOptions struct {
	runs int
	keep bool
}

const demoSheet = `name,purity (%),analysed
0003.csv,91.5,2026-03-01
0007.csv,97,2026-03-02
0012.csv,88.4,2026-03-02
0021.csv,99.2,2026-03-03
0042.csv,94.8,2026-03-03
`

// demoSteps are run through the same code as a command line that a person types.
var demoSteps = []struct{ title, line, input string }{
	{title: "List objects, and get their attributes in the same command", line: "ls --attr catalyst,temperature,oxygen_mbar,yield --limit 5"},
	{title: "Search on the device, which sends back only the matches", line: "query temperature=350..400 oxygen_mbar>1500 yield>=88"},
	{title: "Update every match at once, on the device", line: "update --where temperature>480 status=overheated"},
	{title: "The new attribute can be searched like any other", line: "query status=overheated catalyst=Pt --count"},
	{title: "Import attributes from a spreadsheet, one object a row", line: "attr import - --prefix runs/", input: demoSheet},
	{title: "Sort a search, and keep the top three", line: "query analysed>=2026-03-02 --sort=-purity_percent --attr purity_percent --limit 3"},
	{title: "Look at one object", line: "stat runs/0007.csv"},
	{title: "Read its data", line: "get runs/0007.csv -o -"},
	{title: "Keep the matches of a search as a collection", line: "query catalyst=Pt --save platinum --count"},
	{title: "Run a function on the device, over all their data: how many yield 50% or more after an hour?", line: "fn run grep collection:platinum -- -c ^60,[5-9][0-9]"},
}

// Runner runs one command line and returns its exit status.
type Runner func(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int

func DemoCommand(s *session.Session, run Runner) *cobra.Command {
	var options demoOptions
	command := &cobra.Command{
		Use:   "demo",
		Short: "Take a tour on a throwaway target",
		Long: `Start a throwaway target on a free port, load it with simulated experiment
results, and list, search and update them over iSCSI, also from a spreadsheet.
Nothing is left behind.`,
		Args: usage.ArgsFromUse,
		RunE: func(command *cobra.Command, _ []string) error {
			if options.runs < 100 || options.runs > 100_000 {
				return usage.Errorf("--runs takes 100 to 100000, not %d", options.runs)
			}
			target, err := daemon.Start(daemon.Config{})
			if err != nil {
				return err
			}
			return errors.Join(demo(command.Context(), s, run, target, options), drain(command.Context(), target))
		},
	}
	command.Flags().IntVar(&options.runs, "runs", 3000, "load `N` results")
	command.Flags().BoolVar(&options.keep, "keep", false, "keep the target running afterwards, until Ctrl-C")
	return command
}

func demo(ctx context.Context, s *session.Session, run Runner, target *daemon.Daemon, options demoOptions) error {
	say := func(format string, args ...any) {
		if !s.JSON {
			fmt.Fprintf(s.Stdout, format+"\n", args...)
		}
	}
	say("Started a throwaway OSD-2 target at %s", target.URL())
	started := time.Now()
	if err := loadDemo(ctx, s, target.URL(), options.runs); err != nil {
		return err
	}
	say("Stored %s over iSCSI in %.1f s, each as if by:", output.Count(options.runs, "simulated experiment result"), time.Since(started).Seconds())
	_, attrs := simulate(7)
	say("$ osdtarget put 0007.csv --name runs/0007.csv --attr catalyst=%v --attr temperature=%v ...", attrs["catalyst"], attrs["temperature"])
	var steps []output.Fields
	for _, step := range demoSteps {
		args := strings.Fields(step.line)
		line := "osdtarget"
		for _, arg := range args {
			line += " " + syntax.ShellQuote(arg)
		}
		if step.input != "" {
			line += " <<EOF\n" + step.input + "EOF"
		}
		var printed, problem strings.Builder
		started := time.Now()
		if run(ctx, append([]string{"--target", target.URL(), "--unsigned"}, args...), strings.NewReader(step.input), &printed, &problem) != 0 {
			return errors.Join(ctx.Err(), fmt.Errorf("%s failed: %s", line, strings.TrimSpace(problem.String())))
		}
		took := time.Since(started).Milliseconds()
		say("\n# %s (%d ms)\n$ %s\n%s", step.title, took, line, strings.TrimSuffix(printed.String(), "\n"))
		steps = append(steps, output.Fields{"command": line, "output": printed.String(), "milliseconds": took})
	}
	if s.JSON {
		s.Report(output.Fields{"url": target.URL(), "steps": steps}, "")
	}
	if !options.keep {
		say("\nTo try your own commands on this data, run 'osdtarget demo --keep'.\nFor a store that lasts, run 'osdtarget serve'.")
		return nil
	}
	say("\nThe target stays up until Ctrl-C. In another shell:\n  export %s=%s", session.TargetEnv, target.URL())
	return target.Wait(ctx)
}

func loadDemo(ctx context.Context, s *session.Session, url string, runs int) error {
	osd, err := client.Dial(ctx, url)
	if err != nil {
		return err
	}
	defer func() { _ = osd.Close() }() // every command has its status by then
	bar := progress.New(s.Stderr, "storing", int64(runs), false)
	defer bar.End()
	batch := osd.Partition(client.DefaultPartition).NewBatch()
	for run := range runs { // one at a time, so that the IDs follow the names
		data, attrs := simulate(run)
		if err := batch.Put(ctx, fmt.Sprintf("runs/%04d.csv", run), strings.NewReader(data), attrs); err != nil {
			return err
		}
		bar.Add(1)
	}
	_, err = batch.Commit(ctx)
	return err
}

// simulate makes up one run of an oxidation whose yield peaks near 380 K. A run is the same every time.
func simulate(run int) (csv string, attrs client.Attrs) {
	random := rand.New(rand.NewPCG(1, uint64(run)))
	tenths := func(f float64) float64 { return math.Round(f*10) / 10 }
	temperature, oxygen := tenths(250+250*random.Float64()), 200+random.Int64N(1800)
	offPeak := (temperature - 380) / 90
	yield := 100 * math.Exp(-offPeak*offPeak) * math.Sqrt(float64(oxygen)/2000) * (0.6 + 0.38*random.Float64())
	csv = "minute,yield\n"
	for _, minute := range []float64{5, 20, 60} {
		csv += fmt.Sprintf("%g,%.1f\n", minute, yield*(1-math.Exp(-minute/7)))
	}
	return csv, client.Attrs{
		"catalyst":    client.String([]string{"Pt", "Pd", "Ni", "Cu"}[random.IntN(4)]),
		"temperature": client.Float(temperature),
		"oxygen_mbar": client.Int(oxygen),
		"yield":       client.Float(tenths(yield)),
	}
}
