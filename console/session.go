package console

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"
)

const (
	sessionLife  = 12 * time.Hour
	mostSessions = 1000
)

// session is a browser that has shown the token.
type session struct {
	id, csrf string
	token    string // that it was opened with
	ends     time.Time
}

type sessions struct {
	mu  sync.Mutex
	all []*session // the oldest first
}

type sessionKey struct{}

// same takes a time that depends on neither text, and is false for an empty secret.
func same(given, secret string) bool {
	a, b := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(secret))
	return subtle.ConstantTimeCompare(a[:], b[:]) == 1 && secret != ""
}

func (ss *sessions) open(token string) *session {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	s := &session{id: rand.Text(), csrf: rand.Text(), token: token, ends: time.Now().Add(sessionLife)}
	ss.all = append(ss.all[max(0, len(ss.all)+1-mostSessions):], s)
	return s
}

// find also ends the sessions of any token but the one in force.
func (ss *sessions) find(id, token string) (found *session) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	live := ss.all[:0]
	for _, s := range ss.all {
		if s.token == token && time.Now().Before(s.ends) {
			if live = append(live, s); same(id, s.id) {
				found = s
			}
		}
	}
	ss.all = live
	return found
}

func (ss *sessions) end(s *session) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	s.ends = time.Time{}
}

// cookieFor has the port in its name, since browsers share a host's cookies among its ports.
func cookieFor(r *http.Request, value string) *http.Cookie {
	_, port, _ := net.SplitHostPort(r.Host)
	return &http.Cookie{
		Name: "pgepal_session" + port, Value: value, Path: "/", HttpOnly: true,
		// Strict would withhold it after a link from a ticket or a chat. No GET changes anything.
		SameSite: http.SameSiteLaxMode,
		Secure:   r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https",
	}
}

var (
	errSignedOut  = &failure{http.StatusUnauthorized, "Sign in", "Send the mapping's console.token as 'Authorization: Bearer TOKEN'."}
	errWrongToken = &failure{http.StatusUnauthorized, "Sign in", "That is not the console's token."}
	errForged     = &failure{http.StatusForbidden, "Not done", "This request did not come from the console's own page, or the page is from an earlier session. Reload it, and try again."}

	ownOrigin = http.NewCrossOriginProtection()
)

// admit returns the request with its session, if it has one. No browser sends a bearer token unasked, so a request
// with one cannot have been forged.
func (c *Console) admit(r *http.Request) (*http.Request, error) {
	token := c.current().Console.Token
	if scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		if !same(strings.TrimSpace(given), token) {
			return r, errWrongToken
		}
		return r, nil
	}
	cookie, err := r.Cookie(cookieFor(r, "").Name)
	if err != nil {
		return r, errSignedOut
	}
	s := c.sessions.find(cookie.Value, token)
	if s == nil {
		return r, errSignedOut
	}
	r = r.WithContext(context.WithValue(r.Context(), sessionKey{}, s))
	if r.Method == http.MethodGet || r.Method == http.MethodHead {
		return r, nil
	}
	if err := r.ParseForm(); err != nil {
		return r, unreadable(err)
	}
	if ownOrigin.Check(r) != nil || !same(r.PostForm.Get("csrf"), s.csrf) {
		return r, errForged
	}
	return r, nil
}

// signIn takes the token from the form or from a link, and goes on to an address without it.
func (c *Console) signIn(w http.ResponseWriter, r *http.Request) {
	token, next := c.current().Console.Token, destination(r)
	if ownOrigin.Check(r) != nil {
		c.fail(w, r, errForged)
		return
	}
	given := strings.TrimSpace(r.FormValue("token"))
	// A token in base64 that is pasted into a link has plus signs, which a query takes for spaces.
	if !same(given, token) && !same(strings.ReplaceAll(r.FormValue("token"), " ", "+"), token) {
		c.log.Warn("a sign-in to the console had the wrong token", "address", r.RemoteAddr)
		c.fail(w, r, errWrongToken)
		return
	}
	http.SetCookie(w, cookieFor(r, c.sessions.open(token).id))
	http.Redirect(w, r, next, http.StatusSeeOther)
}

// destination is the page that was asked for, which is always one of ours.
func destination(r *http.Request) string {
	asked := r.URL
	if r.Method != http.MethodGet {
		asked, _ = url.Parse(r.PostFormValue("next"))
	}
	if asked == nil || !strings.HasPrefix(asked.Path, "/") || strings.HasPrefix(asked.Path, "//") || asked.Path == "/sign-in" {
		return "/"
	}
	query := asked.Query()
	query.Del("token")
	return (&url.URL{Path: asked.Path, RawQuery: query.Encode()}).String()
}

func (c *Console) signOut(w http.ResponseWriter, r *http.Request) {
	if s, _ := r.Context().Value(sessionKey{}).(*session); s != nil {
		c.sessions.end(s)
	}
	cookie := cookieFor(r, "")
	cookie.MaxAge = -1
	http.SetCookie(w, cookie)
	http.Redirect(w, r, "/", http.StatusSeeOther)
}
