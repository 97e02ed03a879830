apiVersion: v2
name: keywheel
description: Rotates JWT signing keys without rejecting a token
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: ">=1.30.0-0"
keywords: [jwt, jwks, oidc, key-rotation]
