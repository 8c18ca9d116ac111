apiVersion: v1
kind: Service
metadata:
  name: gateway
spec:
  type: LoadBalancer
  # Keeps each client's own address, by which Modbus `writers` are known.
  externalTrafficPolicy: Local
  selector:
    app.kubernetes.io/name: gateway
  ports:
    - {name: modbus, port: 502, targetPort: modbus}
    - {name: opcua, port: 4840, targetPort: opcua}
---
# The console and the metrics stay inside the cluster.
apiVersion: v1
kind: Service
metadata:
  name: gateway-web
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: gateway
  ports:
    - {name: web, port: 8080, targetPort: web}
