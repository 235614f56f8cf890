package mapping_test

import (
	"net/netip"
	"testing"
)

func TestFirstMatchingLoginWins(t *testing.T) {
	inShop(t)
	m := mustLoad(t, complete(`logins:
  - {ddl: true, role: app, application_name: "jobs*nightly"}
  - {ddl: true, role: app, address: 10.0.0.0/8}
  - {ddl: true, role: app, address: "::ffff:192.168.0.0/112"}
  - {ddl: true, role: app, address: 127.0.0.1}
  - {ddl: true, role: app, address: "fe80::/10"}
  - {ddl: true, role: "team/?[!0-4]"}
  - {ddl: true, role: 'a\*'}
  - {ddl: true, role: local}`))
	for _, c := range []struct {
		role, application, address string
		line                       int
	}{
		{"app", "jobs/eu/nightly", "10.0.0.1", 2},
		{"app", "jobs/eu/nightly2", "10.0.0.1", 3},
		{"app", "", "::ffff:10.0.0.1", 3},
		{"app", "", "192.168.3.4", 4},
		{"app", "", "127.0.0.1", 5},
		{"app", "", "127.0.0.2", 0},
		{"app", "", "fe80::1%eth0", 6},
		{"app", "", "", 0},
		{"App", "", "10.0.0.1", 0},
		{"team/é7", "", "::1", 7},
		{"team/é3", "", "::1", 0},
		{"a*", "", "::1", 8},
		{"ab", "", "::1", 0},
		{"local", "anything", "", 9},
	} {
		addr, _ := netip.ParseAddr(c.address) // the zero address for a Unix socket
		line := 0
		if login := m.Login(c.role, c.application, addr); login != nil {
			line = login.Line
		}
		if line != c.line {
			t.Errorf("%+v matched line %d", c, line)
		}
	}
}
