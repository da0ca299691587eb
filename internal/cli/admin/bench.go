package admin

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/spf13/cobra"

	"osdtarget/internal/bench"
	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/usage"
)

func BenchCommand(s *session.Session) *cobra.Command {
	var options bench.Options
	var plots string
	command := &cobra.Command{
		Use:   "bench [WORKLOAD...]",
		Short: "Measure throwaway targets on this machine",
		Long: `Run the named workloads, or all of them, on throwaway targets over loopback. Each
takes up to a few minutes. Every answer is checked, and every ratio comes from this
one run. A missed target is reported, and is no error.

Write WORKLOAD:PART,PART to run only some parts. Workloads, and their parts:`,
		Example: `  osdtarget bench active --repeat 5 --json
  osdtarget bench files:copy,room scale:stalls
  osdtarget bench data:loads,fua --program ./older-osdtarget`,
		Args: usage.ArgsFromUse,
		RunE: func(command *cobra.Command, names []string) error {
			if options.Repeat < 1 || options.Repeat > 1000 {
				return usage.Errorf("--repeat takes 1 to 1000, not %d", options.Repeat)
			}
			workloads, err := findWorkloads(names)
			if err != nil {
				return err
			}
			if options.Program, err = os.Executable(); err != nil {
				return err
			}
			if options.OtherProgram != "" {
				if _, err := exec.LookPath(options.OtherProgram); err != nil {
					return usage.Errorf("--program takes a build of osdtarget: %v", err)
				}
			}
			if !s.JSON {
				options.OnTable = func(table bench.Table) { fmt.Fprintln(s.Stdout, table) }
			}
			var reports []bench.Report
			for _, workload := range workloads {
				report, err := workload.Run(command.Context(), options)
				if err == nil && plots != "" {
					err = writePlots(plots, report.Plots)
				}
				if err != nil {
					return local.FileError(err)
				}
				reports = append(reports, report)
				if !s.JSON {
					printFindings(s, report)
				}
			}
			if s.JSON {
				s.Report(reports, "")
			}
			return nil
		},
	}
	for _, workload := range bench.Workloads {
		command.Long += fmt.Sprintf("\n  %-10s %s", workload.Name, workload.Summary)
		if len(workload.Parts) > 0 {
			command.Long += fmt.Sprintf("\n  %-10s %v", "", workload.Parts)
		}
	}
	command.Flags().IntVar(&options.Repeat, "repeat", 3, "time each case `N` times, and the slowest a third as often")
	command.Flags().StringVar(&options.Dir, "dir", "", "make the scratch stores in this `FOLDER` (default: the temporary one)")
	command.Flags().StringVar(&plots, "plots", "", "write SVG plots of the sweeps and of qos to this `FOLDER`")
	command.Flags().StringVar(&options.OtherProgram, "program", "", "in the data workload, also time the target of the build in this `FILE`")
	command.Flags().BoolVar(&options.Quick, "quick", false, "use tiny sizes, to see that everything works")
	return command
}

// printFindings prints what follows a workload's tables.
func printFindings(s *session.Session, report bench.Report) {
	if len(report.Figures) > 0 {
		fmt.Fprintln(s.Stdout, report.Figures)
	}
	fmt.Fprintf(s.Stdout, "Workload %s ran on %s.\n", report.Workload, report.Machine)
	for _, note := range report.Notes {
		fmt.Fprintln(s.Stdout, "-", note)
	}
}

func findWorkloads(names []string) (found []bench.Workload, err error) {
	if len(names) == 0 {
		return bench.Workloads, nil
	}
	for _, name := range names {
		workload, err := bench.Find(name)
		if err != nil {
			return nil, usage.Errorf("%v", err)
		}
		found = append(found, workload)
	}
	return found, nil
}

func writePlots(dir string, plots []*bench.Plot) error {
	for _, plot := range plots {
		if err := os.MkdirAll(dir, 0o777); err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(dir, plot.Name+".svg"), []byte(plot.SVG()), 0o666); err != nil {
			return err
		}
	}
	return nil
}
