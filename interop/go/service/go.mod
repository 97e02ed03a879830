// A module of its own, so that the examples alone decide the versions of their libraries.
module keywheel.dev/interop/service

go 1.26.0

require (
	github.com/golang-jwt/jwt/v5 v5.3.1
	keywheel.dev/services v0.0.0
)

require github.com/go-jose/go-jose/v4 v4.1.9 // indirect

replace keywheel.dev/services => ../../../examples/services/go
