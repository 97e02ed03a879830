package keywheel

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"
)

const (
	clockSkew   = time.Minute
	rereadAfter = time.Second
)

// TokenVerifier verifies JWTs with a mounted Keywheel key set. It is safe for concurrent use.
type TokenVerifier struct {
	file   string
	parser *jwt.Parser

	mu      sync.Mutex
	readAt  time.Time
	content []byte
	keys    map[string]jose.JSONWebKey
}

// NewTokenVerifier reads jwksFile, which is the key set's jwks.json.
func NewTokenVerifier(jwksFile, issuer, audience string) (*TokenVerifier, error) {
	// The parser would take an empty issuer, as from an unset variable, to mean any.
	if issuer == "" || audience == "" {
		return nil, errors.New("a verifier needs an issuer and an audience")
	}
	content, err := os.ReadFile(jwksFile)
	if err != nil {
		return nil, err
	}
	verifier := &TokenVerifier{file: jwksFile, parser: jwt.NewParser(
		jwt.WithIssuer(issuer), jwt.WithAudience(audience), jwt.WithExpirationRequired(), jwt.WithLeeway(clockSkew),
	)}
	if err := verifier.load(content); err != nil {
		return nil, err
	}
	return verifier, nil
}

// Verify returns the claims of a valid token.
func (v *TokenVerifier) Verify(token string) (jwt.MapClaims, error) {
	claims := jwt.MapClaims{}
	if _, err := v.parser.ParseWithClaims(token, claims, v.findKey); err != nil {
		return nil, err
	}
	return claims, nil
}

func (v *TokenVerifier) findKey(token *jwt.Token) (any, error) {
	kid, _ := token.Header["kid"].(string)
	v.mu.Lock()
	defer v.mu.Unlock()
	// An unknown kid may be a new key's, and a known one may have been revoked.
	if _, known := v.keys[kid]; !known || time.Since(v.readAt) >= rereadAfter {
		v.reread()
	}
	key, known := v.keys[kid]
	if !known {
		return nil, errors.New("the token's kid is not in the key set")
	}
	if token.Method.Alg() != key.Algorithm {
		return nil, errors.New("the token's algorithm is not its key's")
	}
	return key.Key, nil
}

func (v *TokenVerifier) reread() {
	v.readAt = time.Now()
	content, _ := os.ReadFile(v.file) // A missing file counts as an empty one.
	if !bytes.Equal(content, v.content) {
		if err := v.load(content); err != nil {
			slog.Warn("keeping the last good keys", "error", err)
		}
	}
}

func (v *TokenVerifier) load(content []byte) error {
	v.content = content
	var set struct{ Keys []json.RawMessage }
	if err := json.Unmarshal(content, &set); err != nil {
		return fmt.Errorf("%s holds no usable key: %w", v.file, err)
	}
	keys := map[string]jose.JSONWebKey{}
	// One by one, so that a key of an unknown type spoils no other.
	for _, member := range set.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(member) == nil && key.IsPublic() && key.KeyID != "" {
			keys[key.KeyID] = key
		}
	}
	if len(keys) == 0 {
		return fmt.Errorf("%s holds no usable key", v.file)
	}
	v.keys = keys
	return nil
}
