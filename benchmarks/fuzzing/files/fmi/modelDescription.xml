<fmiModelDescription fmiVersion="2.0" modelName="PedalCar" guid="0">
  <CoSimulation modelIdentifier="PedalCar" canHandleVariableCommunicationStepSize="true"/>
  <TypeDefinitions><SimpleType name="Length"><Real unit="m"/></SimpleType></TypeDefinitions>
  <ModelVariables>
    <ScalarVariable name="mass" valueReference="0" causality="parameter" variability="fixed"><Real start="1573" min="100" max="9000"/></ScalarVariable>
    <ScalarVariable name="start_kmh" valueReference="1" causality="parameter" variability="fixed"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="wheel_deg" valueReference="2" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="throttle_percent" valueReference="3" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="brake_percent" valueReference="4" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="east" valueReference="5" causality="output"><Real unit="m"/></ScalarVariable>
    <ScalarVariable name="north" valueReference="6" causality="output"><Real declaredType="Length"/></ScalarVariable>
    <ScalarVariable name="heading_deg" valueReference="7" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="speed_kmh" valueReference="8" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="slope_deg" valueReference="20" causality="input"><Real start="0"/></ScalarVariable>
  </ModelVariables>
  <ModelStructure/>
</fmiModelDescription>
