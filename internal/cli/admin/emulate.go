package admin

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/syntax"
	"osdtarget/osdcmd"
)

func emulateDiskFlag(command *cobra.Command, disk *osdcmd.EmulatedDisk) {
	const help = "make data I/O cost what it would on one spindle of this `SPEED`, as rate=150MB,seek=8ms"
	command.Flags().Func("emulate-disk", help, func(text string) (err error) {
		*disk, err = parseEmulatedDisk(text)
		return err
	})
}

// parseEmulatedDisk takes what is left out from a usual disk.
func parseEmulatedDisk(text string) (disk osdcmd.EmulatedDisk, err error) {
	disk = osdcmd.EmulatedDisk{Rate: 150_000_000, Seek: 8 * time.Millisecond}
	for part := range strings.SplitSeq(text, ",") {
		key, value, _ := strings.Cut(part, "=")
		value = strings.TrimSpace(value)
		switch strings.TrimSpace(key) {
		case "rate":
			disk.Rate, err = syntax.Size(strings.TrimSuffix(value, "/s"))
		case "seek":
			if disk.Seek, err = time.ParseDuration(value); err != nil {
				err = fmt.Errorf("%s is not a time such as 8ms", output.Quote(value))
			}
		default:
			err = fmt.Errorf("%s is neither rate=SIZE nor seek=TIME", output.Quote(part))
		}
		if err != nil {
			return disk, err
		}
	}
	if disk.Rate == 0 {
		return disk, errors.New("a rate of 0 would move nothing")
	}
	return disk, disk.Check()
}
