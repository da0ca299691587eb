package admin

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"osdtarget/internal/cli/usage"
	"osdtarget/internal/server/observe"
	"osdtarget/scsi"
)

// observation is the flags of serve that show what it does, and what they start.
type observation struct {
	metricsAddress, logFormat string
	trace                     bool

	log      *slog.Logger
	listener net.Listener
	server   *http.Server
}

func (o *observation) register(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVar(&o.metricsAddress, "metrics", "", "serve Prometheus /metrics and /healthz on `HOST:PORT`; with no host, on loopback")
	flags.BoolVar(&o.trace, "trace", false, "log one line for each command")
	flags.StringVar(&o.logFormat, "log-format", "text", "the `FORMAT` of logs: text or json")
}

// open makes the log and takes the metrics port, so that a mistake shows before there is a store.
func (o *observation) open(stderr io.Writer) (err error) {
	switch o.logFormat {
	case "text":
		o.log = slog.New(slog.NewTextHandler(stderr, nil))
	case "json":
		o.log = slog.New(slog.NewJSONHandler(stderr, nil))
	default:
		return usage.Errorf("--log-format is text or json, not %q", o.logFormat)
	}
	if o.metricsAddress == "" {
		return nil
	}
	if !strings.Contains(strings.TrimPrefix(o.metricsAddress, ":"), ":") {
		o.metricsAddress = "127.0.0.1:" + strings.TrimPrefix(o.metricsAddress, ":")
	}
	switch o.listener, err = net.Listen("tcp", o.metricsAddress); {
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("%s is in use; choose another port with --metrics", o.metricsAddress)
	case err != nil:
		return fmt.Errorf("--metrics takes HOST:PORT or a port: %w", err)
	}
	return nil
}

func (o *observation) attach(target *scsi.Target, unit scsi.LogicalUnit) {
	if o.trace {
		target.Observe(observe.Trace(o.log))
	}
	if o.listener == nil {
		return
	}
	o.server = observe.NewMetrics(target, unit).Server()
	o.server.ErrorLog = slog.NewLogLogger(o.log.Handler(), slog.LevelWarn)
	o.log.Info("serving metrics", "url", fmt.Sprintf("http://%s/metrics", o.listener.Addr()))
	go func() {
		if err := o.server.Serve(o.listener); !errors.Is(err, http.ErrServerClosed) {
			o.log.Error("cannot serve metrics", "err", err)
		}
	}()
}

func (o *observation) close() {
	if o.server != nil {
		_ = o.server.Close() // nothing is lost with a scrape
	} else if o.listener != nil {
		_ = o.listener.Close()
	}
}
