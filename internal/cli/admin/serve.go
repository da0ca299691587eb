package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
	"osdtarget/internal/server/daemon"
	"osdtarget/internal/server/secrets"
	"osdtarget/scsi/iscsi"
)

const defaultDir = "./osd-data"

// drainTimeout is how long running commands get to finish when a target stops.
const drainTimeout = 10 * time.Second

func ServeCommand(s *session.Session) *cobra.Command {
	config, observation := daemon.Config{Rate: 500 << 20}, &observation{}
	var rules []string
	var masterKeyFile session.FilePath
	command := &cobra.Command{
		Use:   "serve",
		Short: "Serve a store over iSCSI, creating it if need be",
		Long: `Serve a store as LUN 0 of an iSCSI target, creating it if need be.

With CHAP secrets, every initiator must prove one of their users. They come from
--chap-file, or from $OSDTARGET_CHAP_USER and $OSDTARGET_CHAP_SECRET. In the file:

  user NAME SECRET      one line for each user; a secret has 12 to 255 bytes
  target NAME SECRET    what the target proves in return, for mutual CHAP

SIGHUP reads the file again, and closes the sessions of users who are gone from it.
If the file is wrong, the old secrets stay and the log says why.

On SIGINT or SIGTERM, running commands get 10 seconds to finish. A second signal
stops the target at once; what it has acknowledged is safe either way.

` + injectHelp,
		Args: usage.ArgsFromUse,
		RunE: func(command *cobra.Command, _ []string) (err error) {
			if config.Faults, err = parseFaults(rules); err != nil {
				return err
			}
			if masterKeyFile != "" {
				keys, err := client.ReadKeyFile(string(masterKeyFile))
				if err != nil {
					return err
				}
				config.MasterKey = keys.First()
			}
			if !command.Flags().Changed("rate") {
				config.Rate = cmp.Or(config.Disk.Rate, config.Rate)
			}
			return serve(command.Context(), s, config, observation)
		},
	}
	command.Flags().StringVar(&config.Dir, "dir", defaultDir, "the `FOLDER` that holds the store")
	command.Flags().StringVar(&config.Listen, "listen", session.DefaultListen, "the `HOST:PORT` to listen on; port 0 takes a free one")
	command.Flags().Var((*advertiseFlag)(&config.Advertise), "advertise", "the `HOST:PORT` that discovery reports, behind a port forward or in a container")
	command.Flags().StringVar(&config.IQN, "iqn", iscsi.DefaultIQN, "the target's iSCSI `NAME`")
	command.Flags().BoolVar(&config.Sync, "sync", false, "make every command survive a power cut before it returns")
	command.Flags().StringArrayVar(&config.AllowedInitiators, "allow-initiator", nil, "admit only the initiator of this iSCSI `NAME`; may be repeated")
	command.Flags().BoolVar(&config.AllowUnauthenticated, "allow-unauthenticated", false, "listen beyond loopback even without CHAP")
	command.Flags().StringArrayVar(&config.Administrators, "admin", nil, "let this CHAP `USER` see every locker and format the device; may be repeated")
	command.Flags().Var(&masterKeyFile, "master-key-file", "give a store that has no master key the one in this `FILE`: 20 or more bytes in hex")
	command.Flags().Var((*syntax.SizeFlag)(&config.Rate), "rate", "the bytes a second that reservations with a deadline count on")
	command.Flags().StringArrayVar(&rules, "inject", nil, "make the commands that this `RULE` picks go wrong; may be repeated")
	poolFlags(command, &config.Rados, "keep the store in this Ceph `POOL` or POOL/NAMESPACE, and only a cache in --dir")
	dataPoolFlag(command, &config.Rados.DataPools)
	observation.register(command)
	functionLimitFlags(command, &config.Functions)
	emulateDiskFlag(command, &config.Disk)
	return command
}

func serve(ctx context.Context, s *session.Session, config daemon.Config, observation *observation) (err error) {
	if config.Dir == "" || config.Listen == "" {
		return usage.Errorf("--dir and --listen cannot be empty")
	}
	if len(config.Rados.DataPools) > 0 && config.Rados.Pool == "" {
		return usage.Errorf("--rados-data-pool needs --rados-pool, for the attributes")
	}
	if config.Secrets, err = s.Login.ServerSecrets(); err != nil {
		return err
	}
	if len(config.Administrators) > 0 && len(config.Secrets.Users) == 0 {
		return usage.Errorf("--admin names a CHAP user, so it needs --chap-file")
	}
	for _, name := range config.Administrators {
		if !config.Secrets.Has(name) {
			return usage.Errorf("--admin %s is not one of the CHAP users", output.Quote(name))
		}
	}
	if err := observation.open(s.Stderr); err != nil {
		return err
	}
	defer observation.close()
	config.Log, config.Attach = observation.log, observation.attach
	hangups := catchHangups()
	target, err := daemon.Start(config)
	if err != nil {
		return adviseOnStart(err, config.Listen)
	}
	advice := ""
	if !strings.HasPrefix(target.URL(), session.DefaultTarget+"/") {
		advice = fmt.Sprintf("  export %s=%s\n", session.TargetEnv, syntax.ShellQuote(target.URL()))
	}
	if len(config.Secrets.Users) > 0 {
		advice += fmt.Sprintf("  export %s=FILE   # with your line 'user NAME SECRET'\n", secrets.FileEnv)
	}
	banner, place := map[string]string{"url": target.URL(), "dir": config.Dir}, config.Dir
	if config.Rados.Pool != "" {
		banner["pool"], place = config.Rados.Pool, config.Rados.String()
	}
	where := target.URL()
	if config.Advertise != "" {
		banner["advertise"] = config.Advertise
		where += "\nDiscovery sends initiators to " + config.Advertise
	}
	s.Report(banner,
		"Serving %s at %s\nIn another shell, try:\n%s  osdtarget info", output.Escape(place), where, advice)
	go reloadOnHangup(ctx, hangups, target, config)
	err = target.Wait(ctx)
	config.Log.Info("stopping")
	return errors.Join(err, drain(ctx, target))
}

func adviseOnStart(err error, listen string) error {
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("%s is in use, perhaps by another target; choose another port with --listen", listen)
	case errors.Is(err, syscall.EACCES) && errors.As(err, new(*net.OpError)):
		return fmt.Errorf("%w; choose a port above 1023 with --listen", err)
	case errors.Is(err, fs.ErrPermission), errors.Is(err, syscall.EROFS):
		return fmt.Errorf("%w; choose a folder that you can write to with --dir", err)
	case errors.Is(err, daemon.ErrExposed):
		return fmt.Errorf("%w; add --chap-file FILE, or --allow-unauthenticated to let in whoever can reach it", err)
	}
	return err
}

func drain(ctx context.Context, target *daemon.Daemon) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
	defer cancel()
	err := target.Shutdown(ctx)
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("aborted the commands that were still running after %v: %w", drainTimeout, err)
	}
	return err
}
