package enforce

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/pgepal/pgepal/internal/credential"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// A token is swapped for a handle of the same length before its message is decided. So the server, its log and
// every other part of ours see only the handle, while positions in the text stay, and the server keeps the setting
// through rollbacks as it does any other. A value that is no handle of this connection is denied, and so never sent.
const (
	credentialSetting = "epal.credential"
	handlePrefix      = "held-by-pgepal-"
	handleBytes       = len(handlePrefix) + 32
	// walletSize is how many tokens are kept before those that nothing refers to are dropped.
	walletSize = 64
)

// wallet is the credentials that one connection has presented. It is safe for concurrent use.
type wallet struct {
	// unsent is true where nothing goes to a server, so that a token stands for itself.
	unsent bool
	chain  []*x509.Certificate

	mu          sync.Mutex
	key         []byte
	tokens      map[string]*presented // by handle
	sweepAt     int
	certificate presented
}

// presented is a token, and what it came to under the mapping of one client.
type presented struct {
	token string
	under *client
	*credential.Credential
	err error
}

// hold returns the handle for a token, or the text itself if it is too short to be one.
func (w *wallet) hold(token string) string {
	if len(token) < handleBytes || strings.HasPrefix(token, handlePrefix) || strings.ContainsAny(token, `'\`) {
		return token
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.key == nil {
		w.key, w.tokens = []byte(rand.Text()), map[string]*presented{}
	}
	mac := hmac.New(sha256.New, w.key)
	mac.Write([]byte(token))
	handle := (handlePrefix + hex.EncodeToString(mac.Sum(nil)))[:handleBytes] + strings.Repeat("_", len(token)-handleBytes)
	if w.tokens[handle] == nil && len(token) <= maxDeclared {
		w.tokens[handle] = &presented{token: strings.Clone(token)}
	}
	return handle
}

// sweep drops the tokens that no setting and no prepared statement refers to.
func (c *Conn) sweep() {
	w := c.wallet
	if len(w.tokens) < max(w.sweepAt, walletSize) || c.settle() != nil {
		return
	}
	frames := []frame{c.tx.frame, c.tx.begun, {current: c.tx.initial, session: c.tx.initial}}
	for _, s := range c.tx.savepoints {
		frames = append(frames, s.frame)
	}
	var texts []string
	for _, f := range frames {
		texts = append(texts, f.current.values[credentialSetting], f.session.values[credentialSetting])
	}
	for _, p := range c.statements.confirmed {
		texts = append(texts, p.Text)
	}
	for _, p := range c.portals.confirmed {
		texts = append(texts, p.Text)
		for _, e := range p.effects {
			texts = append(texts, e.Value)
		}
	}
	texts = slices.DeleteFunc(texts, func(text string) bool { return !strings.Contains(text, handlePrefix) })
	w.mu.Lock()
	defer w.mu.Unlock()
	maps.DeleteFunc(w.tokens, func(handle string, _ *presented) bool {
		return !slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(text, handle[:handleBytes]) })
	})
	w.sweepAt = 2 * len(w.tokens)
}

// conceal returns a statement's text with handles in place of its tokens.
func (c *Conn) conceal(raw string) string {
	// Without issuers the setting is denied, and only what is denied in vain goes on.
	if len(c.Mapping.Issuers) == 0 && !c.lenient() || !sqltext.Mentions(raw, "credential") {
		return raw
	}
	c.sweep()
	text := []byte(raw)
	for _, span := range sqltext.DeclaredValues(raw, c.tx.current.escapes, "credential") {
		copy(text[span[0]:], c.wallet.hold(raw[span[0]:span[1]]))
	}
	return string(text)
}

// concealed gives a verdict the text that was decided, where that is not the client's.
func concealed(v *Verdict, raw, text string) *Verdict {
	if v.Text != "" || v.Steps == nil || text == raw {
		return v
	}
	other := *v
	other.Text = text
	return &other
}

// concealParameters does the same for a Bind, in the message itself.
func (c *Conn) concealParameters(effects []lineage.Effect, params Parameters) {
	for _, e := range effects {
		if e.Kind != lineage.SetConfig || e.Args[1].Param == 0 {
			continue
		}
		name := e.Args[0].Text
		if n := e.Args[0].Param; n != 0 {
			value, _, _ := params(n)
			name = string(value)
		}
		if value, _, available := params(e.Args[1].Param); available && sqltext.Fold(name) == credentialSetting {
			copy(value, c.wallet.hold(string(value)))
		}
	}
}

var errNoHandle = errors.New("it is not a signed JWT, given as one plain string")

// token returns the credential that a value of epal.credential stands for.
func (c *client) token(value string) (*credential.Credential, error) {
	w := c.wallet
	if w.unsent {
		value = w.hold(value)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	p := w.tokens[value]
	if p == nil {
		return nil, errNoHandle
	}
	// One that failed may only have come too early.
	if p.under != c || p.err != nil {
		p.under = c
		p.Credential, p.err = credential.VerifyToken(c.Mapping, c.login.Issuers, p.token, time.Now())
	}
	return p.current()
}

// certificate returns the credential that the client showed in TLS, or nil.
func (c *client) certificate() (*credential.Credential, error) {
	w := c.wallet
	if w.chain == nil {
		return nil, nil
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	p := &w.certificate
	if p.under != c {
		p.under = c
		p.Credential, p.err = credential.VerifyCertificate(c.Mapping, c.login.Issuers, w.chain, time.Now())
	}
	return p.current()
}

func (p *presented) current() (*credential.Credential, error) {
	if p.Credential != nil && !time.Now().Before(p.Expires) {
		return nil, credential.ErrExpired
	}
	return p.Credential, p.err
}
