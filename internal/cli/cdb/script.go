package cdb

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"

	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
	"osdtarget/scsi"
)

const (
	// sgRawLimit is the most bytes that one run of sg_raw moves.
	sgRawLimit = 1 << 20
	// sgRawRecovered is sg_raw's exit status for RECOVERED ERROR, which still has a result.
	sgRawRecovered = 21
	// sgRawTimeout is in seconds. The default of 20 would abort a long command.
	sgRawTimeout = 600
	maxSenseLen  = 252
)

// script is the shell lines for one command. Its words are quoted already.
type script struct {
	lines                     []string
	decoder                   string
	buffer, reply, sense, log string
}

func (s *script) add(format string, args ...any) {
	s.lines = append(s.lines, fmt.Sprintf(format, args...))
}

// printScript writes the SUBMIT buffer of inner, and prints the lines that run it.
func printScript(s *session.Session, files, title string, inner *scsi.Command) error {
	tag := scsi.Tag(rand.Uint32()) // every process on a host shares the one session
	submit := scsi.Submit(tag, inner)
	if len(submit.DataOut) > sgRawLimit {
		return fmt.Errorf("sg_raw sends at most %s, of which the CDB takes %d bytes; write in parts with --address, or use 'osdtarget put'",
			output.Size(sgRawLimit), scsi.SubmitHeaderLen)
	}
	device := `"${` + session.TargetEnv + `:?must name the device, such as /dev/sg2}"`
	if strings.HasPrefix(s.URL(), "/") {
		device = syntax.ShellQuote(s.URL())
	} else if s.Target != "" {
		return usage.Errorf("sg_raw needs a device such as /dev/sg2, not %q", s.Target)
	}
	self, err := os.Executable() // sudo's PATH may not have it
	if err != nil {
		return err
	}
	if strings.HasPrefix(files, "-") {
		files = "./" + files
	}
	if err := os.WriteFile(files+".submit", submit.DataOut, 0o666); err != nil {
		return local.FileError(err)
	}
	file := func(suffix string) string { return syntax.ShellQuote(files + suffix) }
	shell := script{decoder: syntax.ShellQuote(self) + " cdb decode", buffer: file(".submit"), reply: file(".reply"), sense: file(".sense"), log: file(".log")}
	if s.JSON {
		shell.decoder += " --json"
	}
	shell.add("( # %s", title)
	shell.prepare(device)
	shell.submit(tag, submit)
	fetches := shell.fetch(tag, inner.DataIn)
	shell.add(")")
	text := strings.Join(shell.lines, "\n")
	s.Report(output.Fields{
		"command": title, "buffer": files + ".submit", "buffer-length": len(submit.DataOut), "reply-length": len(inner.DataIn),
		"submit": spacedHex(submit.CDB), "fetch": fetches, "script": text + "\n",
	}, "%s", text)
	return nil
}

func spacedHex(b []byte) string { return fmt.Sprintf("% x", b) }

// prepare keeps vendor commands from other devices, and takes a unit attention out of the way.
func (s *script) prepare(device string) {
	s.add("dev=%s", device)
	s.add("fail() { cat %s >&2; exit 1; }", s.log)
	s.add(`sg_inq "$dev" | grep -q 'type: object based' || { echo "$dev is not an object storage device" >&2; exit 1; }`)
	s.add(`sg_turs "$dev" >%s 2>&1 || sg_turs "$dev" >%[1]s 2>&1 || fail`, s.log)
}

// submit fetches the sense data after a failure, because sg_raw shows only its start.
func (s *script) submit(tag scsi.Tag, submit *scsi.Command) {
	s.add(`sg_raw -t %d -s %d -i %s "$dev" %s 2>%s || {`, sgRawTimeout, len(submit.DataOut), s.buffer, spacedHex(submit.CDB), s.log)
	s.add("  result=$?")
	s.add(`  sg_raw -b -r %d "$dev" %s >%s 2>/dev/null && [ -s %[3]s ] || fail`,
		maxSenseLen, spacedHex(scsi.FetchSense(tag, make([]byte, maxSenseLen)).CDB), s.sense)
	s.add("  %s sense --binary %s >&2", s.decoder, s.sense)
	s.add(`  [ "$result" = %d ] || exit "$result"`, sgRawRecovered)
	s.add("}")
}

// fetch returns the CDBs that it used.
func (s *script) fetch(tag scsi.Tag, room []byte) []string {
	cdbs := []string{}
	for part := range slices.Chunk(room, sgRawLimit) {
		redirect, mayBeOver := ">", ""
		if len(cdbs) > 0 { // the target drops a result once its last byte is fetched
			redirect, mayBeOver = ">>", " || grep -q 'Command sequence error' "+s.log
		}
		cdb := spacedHex(scsi.Fetch(tag, len(cdbs)*sgRawLimit, part).CDB)
		s.add(`sg_raw -b -r %d "$dev" %s %s%s 2>%s%s || fail`, len(part), cdb, redirect, s.reply, s.log, mayBeOver)
		cdbs = append(cdbs, cdb)
	}
	if len(cdbs) > 0 {
		s.add("%s reply --binary %s %s", s.decoder, s.buffer, s.reply)
	}
	return cdbs
}
