apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ include "throng.name" . }}-election
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "throng.labels" . | nindent 4 }}
rules:
  # RBAC cannot limit a creation by name.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [{{ include "throng.name" . }}]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ include "throng.name" . }}-election
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "throng.labels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: {{ include "throng.name" . }}-election
subjects:
  - kind: ServiceAccount
    name: {{ include "throng.name" . }}
    namespace: {{ .Release.Namespace | quote }}
