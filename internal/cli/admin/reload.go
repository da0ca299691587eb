package admin

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"

	"osdtarget/internal/server/daemon"
	"osdtarget/internal/server/secrets"
)

// catchHangups keeps SIGHUP from killing the process, also while its store opens or closes.
func catchHangups() <-chan os.Signal {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	return hangups
}

func reloadOnHangup(ctx context.Context, hangups <-chan os.Signal, target *daemon.Daemon, config daemon.Config) {
	for {
		select {
		case <-hangups:
			reloadSecrets(target, config)
		case <-ctx.Done():
			return
		}
	}
}

func reloadSecrets(target *daemon.Daemon, config daemon.Config) {
	set, err := config.Secrets.Reload()
	if err == nil {
		err = target.SetSecrets(set)
	}
	switch {
	case errors.Is(err, secrets.ErrNoFile):
		config.Log.Info("ignoring SIGHUP, since there is no CHAP file to reload")
		return
	case err != nil:
		config.Log.Error("cannot reload the CHAP file, so the old secrets stay", "error", err)
		return
	}
	// To refuse such a file would leave no way to lock out an administrator whose secret has leaked.
	for _, name := range config.Administrators {
		if !set.Has(name) {
			config.Log.Warn("an administrator is not in the CHAP file, and cannot log in", "user", name)
		}
	}
	config.Log.Info("reloaded the CHAP file", "file", set.Source, "users", len(set.Users))
}
