package proxy

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// monitoring serves metrics, health and readiness. No label comes from a client, so none holds its text.
func (s *Server) monitoring() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		prometheus.CollectorFunc(s.collect))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, r *http.Request) {
		var obstacles []string
		if s.seats.isDraining() {
			obstacles = append(obstacles, "the proxy is shutting down")
		}
		if !s.sessions.DatabaseUp(r.Context()) {
			obstacles = append(obstacles, "the database's catalog cannot be read")
		}
		if obstacles != nil {
			http.Error(w, strings.Join(obstacles, "\n"), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ready")
	})
	return mux
}

func (s *Server) collect(out chan<- prometheus.Metric) {
	emit := func(kind prometheus.ValueType, name, help string, value float64, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("pgepal_"+name, help, nil, labels), kind, value)
	}
	flag := func(name, help string, value bool) {
		emit(prometheus.GaugeValue, name, help, map[bool]float64{true: 1}[value], nil)
	}
	m, counts := s.inForce(), s.sessions.Counts()
	emit(prometheus.CounterValue, "statements_allowed_total", "Statements that the policy allowed.", float64(counts.Allowed.Load()), nil)
	emit(prometheus.CounterValue, "statements_masked_total", "Allowed statements with a masked column.", float64(counts.Masked.Load()), nil)
	for reason := range counts.Blocked {
		for enforced, n := range map[bool]uint64{true: counts.Blocked[reason].Load(), false: counts.Observed[reason].Load()} {
			emit(prometheus.CounterValue, "denials_total", "Denials. Those of observe mode are not enforced.", float64(n),
				prometheus.Labels{"reason": reason, "enforced": strconv.FormatBool(enforced)})
		}
	}
	emit(prometheus.GaugeValue, "clients", "Clients that are logged in.", float64(s.seats.taken()), nil)
	emit(prometheus.GaugeValue, "clients_limit", "The most clients that may be logged in.", float64(m.Limits.Clients), nil)
	emit(prometheus.GaugeValue, "policy_info", "The policy in force.", 1, prometheus.Labels{"policy": m.Policy.ID(), "revision": m.Policy.Revision()})
	flag("last_reload_failed", "Whether the files on disk were refused at the last reload.", s.reloadFailed.Load())
	flag("catalog_current", "Whether the catalog has been read within catalog.max_age.", s.sessions.CatalogCurrent())
	flag("journal_shipping_failing", "Whether records wait for the shared copy because it cannot be written.", s.sessions.ShippingFails())
}
