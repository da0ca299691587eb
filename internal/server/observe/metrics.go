package observe

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// patience bounds what one HTTP request waits for: its client, or the device.
const patience = 5 * time.Second

// Metrics counts what one target does.
type Metrics struct {
	unit     scsi.LogicalUnit
	registry *prometheus.Registry

	commands, bytes, runs *prometheus.CounterVec
	powerOns              prometheus.Counter
	durations             *prometheus.HistogramVec
}

// NewMetrics starts to count.
func NewMetrics(target *scsi.Target, unit scsi.LogicalUnit) *Metrics {
	m := &Metrics{unit: unit, registry: prometheus.NewRegistry()}
	add := promauto.With(m.registry)
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return add.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	m.commands = counter("osdtarget_commands_total", "Commands, by name and by status or sense key.", "command", "outcome")
	m.bytes = counter("osdtarget_bytes_total", "Bytes of Data-In and Data-Out.", "command", "direction")
	m.runs = counter("osdtarget_function_runs_total", "Commands that run a function, by status or sense key.", "outcome")
	m.runs.WithLabelValues("good")
	m.powerOns = add.NewCounter(prometheus.CounterOpts{
		Name: "osdtarget_power_on_attentions_total", Help: "Commands that met the unit attention with which every session starts.",
	})
	m.durations = add.NewHistogramVec(prometheus.HistogramOpts{
		Name: "osdtarget_command_duration_seconds", Help: "Time from a command's last byte to its status.",
		Buckets: prometheus.ExponentialBuckets(4e-6, 4, 13),
	}, []string{"command"})
	add.NewGaugeFunc(prometheus.GaugeOpts{Name: "osdtarget_sessions", Help: "Initiators that are logged in."},
		func() float64 { return float64(target.Sessions()) })
	m.registry.MustRegister(capacity{m}, collectors.NewProcessCollector(collectors.ProcessCollectorOpts{Namespace: "osdtarget"}))
	target.Observe(m.count)
	return m
}

// count counts each command once, however it travelled.
func (m *Metrics) count(e scsi.Event) {
	if e.Relayed {
		return
	}
	sense, _ := scsi.ParseSense(e.Result.Sense) // none at all is a zero Sense
	if sense.Key == scsi.UnitAttention && sense.Code == scsi.PowerOnOrReset {
		m.powerOns.Inc() // the command counts when it is sent again
		return
	}
	name, outcome := commandName(e.Command), outcomeOf(e.Result, sense)
	m.commands.WithLabelValues(name, outcome).Inc()
	m.durations.WithLabelValues(name).Observe(e.Took.Seconds())
	if n := len(e.Command.DataOut); n > 0 {
		m.bytes.WithLabelValues(name, "out").Add(float64(n))
	}
	if n := e.Result.DataInLen; n > 0 {
		m.bytes.WithLabelValues(name, "in").Add(float64(n))
	}
	if callsFunction(e.Command) && sense.Key != scsi.UnitAttention {
		m.runs.WithLabelValues(outcome).Inc()
	}
}

func outcomeOf(result scsi.Result, sense scsi.Sense) string {
	switch {
	case sense.Key == scsi.RecoveredError && sense.Code == scsi.ReadPastEnd:
		return "good" // this is how a reader learns where an object ends
	case len(result.Sense) > 0:
		return label(sense.Key.String())
	}
	return label(result.Status.String())
}

func callsFunction(cmd *scsi.Command) bool {
	cdb, _ := osdCDB(cmd)
	return cdb.IsActive() && (cdb.Action == wire.Read || cdb.Action == wire.Write)
}

func label(words string) string { return strings.ReplaceAll(strings.ToLower(words), " ", "_") }

// capacity asks the device at each scrape. If it does not answer, the two gauges are left out.
type capacity struct{ *Metrics }

var capacityGauges = []*prometheus.Desc{
	prometheus.NewDesc("osdtarget_capacity_bytes", "The size of the device.", nil, nil),
	prometheus.NewDesc("osdtarget_used_bytes", "Its used capacity.", nil, nil),
}

func (capacity) Describe(out chan<- *prometheus.Desc) {
	for _, gauge := range capacityGauges {
		out <- gauge
	}
}

func (c capacity) Collect(out chan<- prometheus.Metric) {
	request := wire.Request{CDB: wire.CDB{Action: wire.GetAttributes, KeepTimestamps: true}, Get: []wire.AttrID{wire.RootCapacity, wire.RootUsed}}
	cmd := &scsi.Command{DataIn: make([]byte, request.RetrieveAfter(0, 64))}
	cmd.CDB, cmd.DataOut, _ = request.Encode() // it is constant
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	list, _ := wire.ParseRetrieved(cmd.DataIn[:c.unit.Execute(ctx, cmd).DataInLen])
	for i, a := range list.Attrs {
		out <- prometheus.MustNewConstMetric(capacityGauges[i], prometheus.GaugeValue, float64(wire.Uint(a.Value)))
	}
}

// Server returns a server of /metrics and /healthz.
func (m *Metrics) Server() *http.Server {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4}))
	mux.Handle("GET /healthz", http.TimeoutHandler(http.HandlerFunc(m.health), patience, "the device did not answer\n"))
	return &http.Server{Handler: mux, ReadTimeout: patience, WriteTimeout: 2 * patience, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 16 << 10}
}

func (m *Metrics) health(w http.ResponseWriter, r *http.Request) {
	err := errors.New("the device has no self-test")
	if tester, ok := m.unit.(scsi.SelfTester); ok {
		err = tester.SelfTest(r.Context())
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}
