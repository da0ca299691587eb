package admin

import (
	"cmp"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"

	"osdtarget/attrdb"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/usage"
)

// build is what the Go toolchain recorded in the program.
type build struct {
	Version     string `json:"version"`
	Commit      string `json:"commit"`
	Modified    bool   `json:"modified"`
	Go          string `json:"go"`
	Platform    string `json:"platform"`
	RADOS       bool   `json:"rados"`
	StoreFormat int    `json:"store_format"`
}

func thisBuild() build {
	b := build{Version: "unknown", Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH, StoreFormat: attrdb.FormatVersion}
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return b
	}
	b.Version = cmp.Or(strings.Trim(info.Main.Version, "()"), b.Version)
	for _, setting := range info.Settings {
		switch setting.Key {
		case "vcs.revision":
			b.Commit = setting.Value
		case "vcs.modified":
			b.Modified = setting.Value == "true"
		case "-tags":
			b.RADOS = strings.Contains(","+setting.Value+",", ",rados,")
		}
	}
	return b
}

func VersionCommand(s *session.Session) *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Say which build this is",
		Args:  usage.ArgsFromUse,
		Run: func(*cobra.Command, []string) {
			b := thisBuild()
			commit := cmp.Or(b.Commit, "not recorded")
			if b.Modified {
				commit += ", with changes"
			}
			s.Report(b, "osdtarget %s\ncommit: %s\nbuilt with %s for %s, %s RADOS\nstore format: %d",
				b.Version, commit, b.Go, b.Platform, map[bool]string{true: "with", false: "without"}[b.RADOS], b.StoreFormat)
		},
	}
}
